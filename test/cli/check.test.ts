import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'vitest';
import { freePort, scratch } from '../support/helpers.mjs';
import { slipway } from '../support/processes.mjs';
import { backend, serve } from '../support/servers.mjs';

async function check(context, sections, ...flags) {
  const { dir, write } = scratch(context);
  const file = write('spec.json', { service: 'shop', ...sections });
  return {
    dir,
    ...(await slipway(context, ['check', file, '--json', ...flags], {
      cwd: dir,
      env: { SLIPWAY_SECRET_KEY: 'hunter2' },
    }).exited),
  };
}

test.concurrent('each kind of HTTP check names what is wrong, and only critical probes bring the service down', async (context) => {
  const body = JSON.stringify({ db: { status: 'DOWN' }, disks: [{ ok: true }, { ok: false }], echo: 'hunter2' });
  const { url } = await serve(context, ({ url: path, headers }, response) => {
    if (path !== '/never')
      setTimeout(() => response.writeHead(headers['x-key'] === 'hunter2' ? 200 : 401).end(body), 20);
  });
  const http = (more, rest) => ({
    http: { url, headers: { 'x-key': { secret: 'KEY' } }, ...more },
    critical: false,
    ...rest,
  });
  const probes = {
    fine: http({ contains: 'disks', json: { '$.db.status': 'DOWN' } }, { critical: true }),
    status: http({ headers: {} }),
    text: http({ contains: 'welcome' }),
    field: http({ json: { '$.db.status': 'UP' } }),
    each: http({ json: { '$.disks[*].ok': true } }),
    secret: http({ json: { '$.echo': 'x' } }),
    slow: http({}, { maxLatency: '5ms' }),
    silent: http({ url: `${url}/never` }, { timeout: '200ms' }),
    open: { tcp: { host: '127.0.0.1', port: Number(new URL(url).port) } },
    closed: { tcp: { host: '127.0.0.1', port: await freePort() }, critical: false },
  };
  const { code, json, stdout } = await check(context, { probes }, '--duration', '1s');
  context.expect(code).toBe(0);
  context
    .expect(Object.fromEntries(json().probes.map(({ name, causes }) => [name, Object.keys(causes).join()])))
    .toEqual({
      fine: '',
      status: 'answered 401',
      text: 'the reply does not contain "welcome"',
      field: '$.db.status is "DOWN", not "UP"',
      each: '$.disks[*].ok is false, not true',
      secret: context.expect.stringMatching(/^\$\.echo is /),
      slow: 'took longer than 5 ms',
      silent: 'no answer in 200ms',
      open: '',
      closed: 'the connection was refused',
    });
  context.expect(stdout).not.toContain('hunter2');
});

test.concurrent('load goes to endpoints by weight, and a missed objective exits 1 with its reports', async (context) => {
  const home = await backend(context, 'home');
  const pay = await backend(context, 'pay', { failEvery: 5 });
  const probes = { home: { http: { url: home.url } }, pay: { http: { url: pay.url } } };
  const availability = { check: { duration: '2s', rate: 50, endpoints: { home: 3, pay: 1 } } };
  const { code, json, dir } = await check(
    context,
    { probes, availability },
    '--report',
    'check.xml',
    '--report',
    'check.html',
  );
  context.expect(code).toBe(1);
  context.expect({ home: home.served, pay: pay.served }).toEqual({ home: 75, pay: 25 });
  context
    .expect(json())
    .toMatchObject({ outcome: 'failed', requests: 100, reason: 'error rate is 5% (5 of 100); the limit is 0.1%' });
  context.expect(readFileSync(join(dir, 'check.xml'), 'utf8')).toContain('tests="3" failures="2"');
  context.expect(readFileSync(join(dir, 'check.html'), 'utf8')).toContain('answered 500');
});

test.concurrent('under load, a critical probe that gets none still brings the service down', async (context) => {
  const home = await backend(context, 'home');
  const probes = { home: { http: { url: home.url } }, db: { tcp: { host: '127.0.0.1', port: await freePort() } } };
  const { code, json } = await check(context, { probes }, '--rate', '10', '--duration', '2s');
  context.expect(code).toBe(1);
  context.expect(json()).toMatchObject({ reason: 'uptime is 0%; the limit is 99.9%', requests: home.served });
});

test.concurrent('N users keep N requests open', async (context) => {
  let open = 0;
  let mostOpen = 0;
  let served = 0;
  const { url } = await serve(context, (_, response) => {
    mostOpen = Math.max(mostOpen, ++open);
    setTimeout(() => {
      open--;
      served++;
      response.end();
    }, 200);
  });
  const { code, json } = await check(
    context,
    { probes: { home: { http: { url } } } },
    '--users',
    '7',
    '--duration',
    '2s',
  );
  context.expect(code).toBe(0);
  context.expect(mostOpen).toBe(7);
  context.expect(json().requests).toBe(served);
});

test.concurrent('bad input exits 2 with its cause, and sends nothing', async (context) => {
  const home = await backend(context, 'home');
  const probes = { home: { http: { url: home.url } } };
  for (const [sections, flags, cause] of [
    [{}, [], /has no probes/],
    [{ service: undefined, routes: [] }, [], /is a gateway config/],
    [{ probes }, ['--duration', 'long'], /--duration must be a duration/],
    [{ probes }, ['--probe', 'hom'], /there is no probe "hom"/],
    [{ probes: { ...probes, db: { redis: { url: { secret: 'NONE' } } } } }, [], /probe db: .*SLIPWAY_SECRET_NONE/],
  ]) {
    const { code, stderr } = await check(context, sections, ...flags);
    context.expect({ code, stderr }).toEqual({ code: 2, stderr: context.expect.stringMatching(cause) });
  }
  context.expect(home.served).toBe(0);
});
