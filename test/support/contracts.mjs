// What every router and every workload must do. Each suite runs these on its own adapters.
import { test } from 'vitest';
import { createAdapters } from '#slipway/activities/adapters.js';
import { parseSpec } from '#slipway/src/index.js';
import { placeOf } from '#slipway/src/spec/plan/targets.js';
import { until } from './basics.mjs';

const METRICS = { prometheus: { url: 'http://127.0.0.1:1', preset: 'istio' } };
export const NEEDS = { weights: [0.5, 25], sticky: 'none', mirrors: [] };

export function adaptersFor(sections, env = {}) {
  const spec = parseSpec({ service: 'checkout', metrics: METRICS, ...sections });
  const target = { service: spec.service, ...placeOf(spec.service, spec) };
  const adapters = createAdapters(() => ({ env, signal: new AbortController().signal }));
  const { backends } = target.slots;
  /** A write of release `owner`. Without a weight it is the last, and `stable` says how it ends. */
  const write = (owner, epoch, sequence, { weight, stable = 0, leaseMs = 600_000, target: users, mirror } = {}) => ({
    fence: { owner, epoch, sequence },
    holder: `release ${owner}`,
    stable: { version: stable ? 'v2 (é)' : null, upstream: [backends[stable]] },
    candidate:
      weight === undefined ? null : { version: 'v2', upstream: [backends[1 - stable]], weight, leaseMs, target: users },
    mirror,
    afterLapse: true,
  });
  return {
    adapters,
    target,
    backends,
    write,
    router: adapters.routerFor(target),
    workload: spec.workload && adapters.workloadFor(target),
  };
}

const LAST = Number.MAX_SAFE_INTEGER;
export const failureOf = (promise) =>
  promise.then(
    () => ({ type: 'none' }),
    ({ type, message, nonRetryable }) => ({ type, message, final: nonRetryable }),
  );

/**
 * `setUp` gives `adaptersFor`'s result, with `share()`, the second slot's percentage as the router itself has it;
 * `rest()`, all else about the route; and `makeReady()`, after which the second slot can take traffic.
 */
export function routerContract(name, setUp) {
  test(`${name} takes each weight, a promotion and a rollback, and changes nothing else`, async (context) => {
    const { expect } = context;
    const { router, write, backends, share, rest, makeReady } = await setUp(context);
    const before = await rest();
    expect(await router.inspect()).toMatchObject({
      stable: { version: null, upstream: [backends[0]] },
      epoch: 0,
      weight: 0,
    });
    expect([await router.check(NEEDS), await share()]).toEqual([[], 0]);

    await router.apply(write('a', 1, 1, { weight: 0 }));
    expect(await router.unready()).toHaveLength(1);
    await makeReady();
    await until('the candidate is ready', async () => (await router.unready()).length === 0);
    for (const [i, weight] of [0.5, 25, 100].entries()) {
      for (const renewal of [false, true]) await router.apply(write('a', 1, 2 + i, { weight }), renewal);
      expect([await share(), await router.inspect()]).toMatchObject([
        weight,
        { weight, stable: { upstream: [backends[0]] }, settledBy: undefined },
      ]);
    }
    await router.apply(write('a', 1, 5, { stable: 1 }));
    expect([await share(), await router.inspect()]).toMatchObject([
      100,
      { stable: { version: 'v2 (é)', upstream: [backends[1]] }, epoch: 1, settledBy: 'a' },
    ]);

    await router.apply(write('b', 2, 1, { stable: 1, weight: 40 }));
    expect(await share()).toBe(60);
    await router.restore(write('b', 2, LAST, { stable: 1 }));
    expect([await share(), await router.inspect(), await rest()]).toMatchObject([
      100,
      { epoch: 2, settledBy: 'b', held: undefined },
      before,
    ]);
    expect(await rest()).toEqual(before);
  });

  test(`on ${name} a late write never wins, and one release holds the route`, async (context) => {
    const { expect } = context;
    const { router, write, share } = await setUp(context);
    const refused = { type: 'WriteRefused', final: true };
    await router.apply(write('a', 1, 2, { weight: 25 }));
    expect(await failureOf(router.apply(write('a', 1, 1, { weight: 5 })))).toMatchObject(refused);
    expect(await failureOf(router.apply(write('b', 2, 1, { weight: 0 })))).toMatchObject({
      ...refused,
      message: expect.stringMatching(/held by release a/),
    });
    expect([await share(), (await router.inspect()).held]).toEqual([25, expect.stringMatching(/held by release a/)]);

    await router.restore(write('a', 1, LAST));
    for (const late of [{ weight: 50 }, { stable: 1 }])
      expect(await failureOf(router.apply(write('a', 1, 3, late)))).toMatchObject(refused);
    expect(await share()).toBe(0);

    await router.apply(write('b', 2, 1, { weight: 10 }));
    await router.restore(write('a', 1, LAST));
    expect(await share()).toBe(10);
  });
}

/** `setUp` gives `adaptersFor`'s result with `image`, and a first slot that has three instances. `size(slot)` is the platform's own count. */
export function workloadContract(name, setUp) {
  const [a, b] = [
    { owner: 'a', epoch: 1 },
    { owner: 'b', epoch: 2 },
  ];
  const insist = (write) => until('the write is taken', async () => (await write()) !== false);

  test(`${name}: the idle slot gets the image and grows, and the old one is shrunk`, async (context) => {
    const { expect } = context;
    const { workload, backends, image, size } = await setUp(context);
    const before = await until('stable is ready', () =>
      workload.inspect(0).then((state) => state.ready === 3 && state),
    );
    await workload.check(0, backends[0]);
    await workload.check(1, backends[1], image);
    expect(await failureOf(workload.check(1, backends[0], image))).toMatchObject({ type: 'BadInput' });
    expect([await size(1), (await workload.inspect(1)).image]).toEqual([0, before.image]);

    await insist(() => workload.resize(0, a, { hold: 3 }));
    await insist(() => workload.deploy(1, a, image));
    for (const hold of [1, 3]) {
      await insist(() => workload.resize(1, a, { hold }));
      // An autoscaler with a higher minimum of its own may get there first.
      await until(`${hold} are ready`, async () => (await workload.inspect(1)).ready >= hold);
      expect(await size(1)).toBeLessThanOrEqual(Math.max(hold, before.ownFloor ?? 0));
    }
    // As a retry that stalled would.
    await workload.deploy(1, a, image);
    expect([await size(1), await workload.inspect(1)]).toMatchObject([
      3,
      { image, stale: 0, fault: undefined, record: { owner: 'a', image } },
    ]);

    await insist(() => workload.resize(1, a, { keep: before.ownFloor }));
    for (let i = 0; i < 2; i++) await insist(() => workload.resize(0, a, 'retire'));
    await until('the old slot is empty', async () => (await size(0)) === 0);
    expect([await size(1), (await workload.inspect(1)).floor, (await workload.inspect(0)).image]).toEqual([
      3,
      before.floor,
      before.image,
    ]);
  });

  test(`${name}: a write that comes after the end, or after a later release, is refused`, async (context) => {
    const { expect } = context;
    const { workload, image, size } = await setUp(context);
    await insist(() => workload.deploy(1, a, image));
    await insist(() => workload.resize(1, a, 'retire'));
    expect(await failureOf(workload.resize(1, a, { hold: 2 }))).toMatchObject({ type: 'WriteRefused' });
    expect(await size(1)).toBe(0);

    await insist(() => workload.deploy(1, b, image));
    await insist(() => workload.resize(1, b, { hold: 2 }));
    for (const late of [() => workload.resize(1, a, 'retire'), () => workload.deploy(1, a, image)]) {
      expect(await failureOf(late())).toMatchObject({ type: 'WriteRefused' });
    }
    await until('it has the size of the later release', async () => (await size(1)) === 2);
  });
}
