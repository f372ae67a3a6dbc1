// Measures what a shadow that never answers costs the gateway in latency and memory.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { scratch } from '../test/support/helpers.mjs';
import { mirroringGateway } from '../test/support/mirroring.mjs';
import { launch } from '../test/support/processes.mjs';
import { nginx, programPath } from '../test/support/third-party.mjs';
import { median, PROBED, pin, residentMb, retainedMb, scoped } from './tools.mjs';

export const title = 'the gateway at half load, with no mirror and with a shadow that never answers';

const CONNECTIONS = 64;
const ROUNDS = 60;
const ROUND_SECONDS = 1;
const MEMORY_SECONDS = 60;

/** Runs wrk. Each connection pauses for a random time between requests, so that they arrive at about `perSecond`. */
async function load(context, url, seconds, perSecond) {
  const pause =
    perSecond && `function delay() return math.random(0, ${Math.round((2000 * CONNECTIONS) / perSecond)}) end`;
  const script = scratch(context).write(
    'load.lua',
    `${pause ?? ''}
     function done(all, latency)
       local e = all.errors
       print(string.format('{"requests":%d,"p99":%f,"dropped":%d}', all.requests, latency:percentile(99) / 1000,
         e.connect + e.read + e.write + e.status + e.timeout))
     end`,
  );
  const { stdout } = await launch(context, programPath('taskset'), [
    '-c',
    '1',
    programPath('wrk'),
    '-t1',
    `-c${CONNECTIONS}`,
    `-d${seconds}s`,
    '-s',
    script,
    url,
  ]).exited;
  return JSON.parse(stdout.trim().split('\n').at(-1));
}

async function silentServer(context) {
  const server = createServer((socket) => socket.on('error', () => undefined).resume());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  context.onTestFinished(() => server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

/** Measures memory during a load. Resident memory varies with garbage collection, so growth is judged after one. */
async function memoryUnder(loading, gateway) {
  await sleep(2000);
  const first = await retainedMb(gateway, 1);
  const resident = [];
  while (resident.length < MEMORY_SECONDS)
    resident.push(await sleep(1000).then(() => residentMb(gateway.daemon.proc.pid)));
  const last = await retainedMb(gateway, 2);
  return { ...(await loading), first, last, peak: Math.max(...resident) };
}

export const run = () =>
  scoped(async (context) => {
    const stable = await nginx(context, 'v1');
    const gateways = {
      'no mirror': await mirroringGateway(context, stable, undefined, PROBED),
      // The difference between two identical gateways shows the noise of the measurement.
      'no mirror, again': await mirroringGateway(context, stable, undefined, PROBED),
      'silent shadow': await mirroringGateway(context, stable, { upstream: await silentServer(context) }, PROBED),
    };
    pin(stable.pid, 1);
    for (const { daemon } of Object.values(gateways)) pin(daemon.proc.pid, 0);
    for (const { url } of Object.values(gateways)) await load(context, url, 8);
    const most = (await load(context, gateways['no mirror'].url, 10)).requests / 10;

    // The gateways take turns in a rotating order, so that changes in the machine's speed affect all alike.
    const rounds = Object.fromEntries(Object.keys(gateways).map((name) => [name, []]));
    for (let i = 0; i < ROUNDS; i++) {
      const turns = Object.entries(gateways);
      for (const [name, { url }] of [...turns.splice(i % turns.length), ...turns])
        rounds[name].push(await load(context, url, ROUND_SECONDS, most / 2));
    }
    const rows = {};
    for (const [name, gateway] of Object.entries(gateways)) {
      const memory = await memoryUnder(load(context, gateway.url, MEMORY_SECONDS + 4, most / 2), gateway);
      // Other work on the machine can only raise a round's p99, so the lower quartile of the rounds is used.
      const p99s = rounds[name].map((round) => round.p99).sort((a, b) => a - b);
      const p99 = p99s[ROUNDS >> 2];
      rows[name] = {
        'requests/s': Math.round(median(rounds[name].map(({ requests }) => requests)) / ROUND_SECONDS),
        'of the most': Math.round(most),
        'median p99 ms': median(p99s),
        'p99 ms': p99,
        ratio: Number((p99 / (rows['no mirror']?.['p99 ms'] ?? p99)).toFixed(2)),
        dropped: [...rounds[name], memory].reduce((sum, { dropped }) => sum + dropped, 0),
        'copies timed out': await gateway.metric('shadow_errors_total', 'timeout'),
        'MB at first': Number(memory.first.toFixed(1)),
        'MB at 60 s': Number(memory.last.toFixed(1)),
        'peak resident MB': Math.round(memory.peak),
      };
    }
    const ours = rows['silent shadow'];
    return {
      rows,
      target: 'nothing dropped, p99 within 20% of no mirror, and memory within 5% over 60 s',
      met:
        ours['copies timed out'] > 0 &&
        ours.dropped === 0 &&
        ours.ratio <= 1.2 &&
        ours['MB at 60 s'] <= 1.05 * ours['MB at first'],
    };
  });
