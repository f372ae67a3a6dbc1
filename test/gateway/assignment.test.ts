import { expect, test } from 'vitest';
import { gateway, split } from '../support/gateways.mjs';
import { backend, call, serve } from '../support/servers.mjs';

const USERS = 1000;

async function twoSides(context) {
  const stable = await backend(context, 'v1', { delayMs: 0 });
  const candidate = await backend(context, 'v2', { delayMs: 0 });
  const gw = await gateway(context, { shutdownTimeout: '0s', routes: [{ name: 'a', upstream: stable.url }] });
  let sequence = 0;
  gw.shift = (weight, more, owner = 'a') => {
    const write = split({
      stable,
      candidate: weight === undefined ? undefined : candidate,
      weight,
      owner,
      epoch: owner.charCodeAt(0),
      sequence: ++sequence,
    });
    return gw.write({ ...write, candidate: write.candidate && { ...write.candidate, ...more } });
  };
  return gw;
}

/** Lists the users who get the candidate. `requestAs(user)` makes one user's request. */
async function onCandidate(requestAs) {
  const found = [];
  for (let first = 0; first < USERS; first += 50) {
    const replies = await Promise.all(Array.from({ length: 50 }, (_, i) => requestAs(first + i)));
    found.push(...replies.flatMap(({ text }, i) => (text === 'v2' ? first + i : [])));
  }
  return found;
}

test.for(['cookie', { header: 'X-User' }])(
  'sticky by %j: the share of users follows the weight, nobody changes back as it grows or over a restart, and a rollback leaves nobody',
  async (sticky, context) => {
    const gw = await twoSides(context);
    const jar = new Map();
    async function requestAs(user) {
      const reply = await call(gw.url, {
        headers: sticky === 'cookie' ? { cookie: `theme=dark; ${jar.get(user) ?? ''}` } : { 'x-user': `user-${user}` },
      });
      if (reply.headers['set-cookie']) jar.set(user, reply.headers['set-cookie'].split(';')[0]);
      return reply;
    }
    await gw.shift(10, { sticky });
    const first = await onCandidate(requestAs);
    // The bound is five standard deviations.
    expect(Math.abs(first.length - 100)).toBeLessThan(48);
    await gw.stop();
    await gw.start();
    expect(await onCandidate(requestAs)).toEqual(first);

    await gw.shift(50, { sticky });
    const second = await onCandidate(requestAs);
    expect(Math.abs(second.length - 500)).toBeLessThan(80);
    expect(second).toEqual(expect.arrayContaining(first));

    await gw.shift();
    expect(await onCandidate(requestAs)).toEqual([]);
    await gw.shift(10, { sticky }, 'b');
    expect((await onCandidate(requestAs)).filter((user) => first.includes(user)).length).toBeLessThan(40);
  },
);

test('targeted users go first, others by the weight, and none after a rollback', async (context) => {
  const gw = await twoSides(context);
  const requests = [
    { 'x-beta': 'yes' },
    { cookie: 'a=1; plan="beta"' },
    { 'x-beta': 'no' },
    { cookie: 'myplan=beta; plan=beta2' },
    {},
  ];
  const sides = () => Promise.all(requests.map(async (headers) => (await call(gw.url, { headers })).text));
  await gw.shift(0.0001, { target: { headers: { 'X-Beta': 'yes' }, cookies: { plan: 'beta' } } });
  expect(await sides()).toEqual(['v2', 'v2', 'v1', 'v1', 'v1']);
  await gw.shift();
  expect(await sides()).toEqual(Array(5).fill('v1'));
});

test("the sticky cookie goes beside the service's own, and not on a reply that a shared cache may keep", async (context) => {
  const handler = ({ url }, response) =>
    response
      .writeHead(200, url === '/logo' ? { 'cache-control': 'public, max-age=60' } : { 'set-cookie': 'own=1' })
      .end();
  const stable = await serve(context, handler);
  const candidate = await serve(context, handler);
  const gw = await gateway(context, { shutdownTimeout: '0s', routes: [{ name: 'a', upstream: stable.url }] });
  const write = split({ stable, candidate });
  await gw.write({ ...write, candidate: { ...write.candidate, sticky: 'cookie' } });
  expect((await call(gw.url)).headers['set-cookie']).toEqual([
    expect.stringMatching(/^slipway=\w{10}; Path=\/; .*HttpOnly/),
    'own=1',
  ]);
  expect((await call(`${gw.url}/logo`)).headers['set-cookie']).toBeUndefined();
});
