import assert from 'node:assert/strict';
import type { Router } from '../../../activities/traffic/router.js';
import { FAILURES } from '../../runs/names.js';
import type { Split } from '../../spec/admin-api/routes.js';
import {
  assertHas,
  backendsOf,
  type ContractTest,
  eventually,
  type Fixture,
  failureOf,
  harnessFor,
  NEW_VERSION,
  splitsFor,
} from './contract.js';

/** A route that has had no release. The first backend has all the traffic, and the second is not ready. */
export interface RouterFixture extends Fixture {
  /** Returns the second backend's percentage of the traffic, read from the router without the adapter. */
  share(): number | Promise<number>;
  /** Returns everything else about the route, which no write may change. */
  rest(): unknown;
  /** Makes the second backend ready to take traffic. */
  makeReady(): unknown;
  /** The weights to try, in rising order. Defaults to 0.5, 25 and 100. */
  weightsToTry?: number[];
}

/** The sequence number of a rollback, which outranks every other write of its release. */
const ROLLBACK = Number.MAX_SAFE_INTEGER;

function routerOf(fixture: RouterFixture) {
  const { adapters, target } = harnessFor(fixture);
  const backends = backendsOf(target);
  return { router: adapters.routerFor(target), backends, split: splitsFor(backends) };
}

async function assertRefused(router: Router, split: Split, message = /./): Promise<void> {
  const failure = await failureOf('a late write', () => router.apply(split));
  assertHas(failure, { type: FAILURES.refused, nonRetryable: true });
  assert.match(failure.message, message);
}

export const routerContract: ContractTest<RouterFixture>[] = [
  {
    name: 'takes each weight, a promotion and a rollback, and changes nothing else',
    async run(fixture) {
      const { share, rest, makeReady, weightsToTry: weights = [0.5, 25, 100] } = fixture;
      const { router, backends, split } = routerOf(fixture);
      const oldStable = { version: null, upstream: [backends[0]] };
      const before = await rest();
      assertHas(await router.inspect(), { stable: oldStable, epoch: 0, weight: 0 });
      assert.deepEqual(await router.check({ weights, sticky: 'none', mirrors: [] }), []);
      assert.equal(await share(), 0, 'check must change nothing');

      let sequence = 1;
      await router.apply(split('a', 1, sequence++, { weight: 0 }));
      assert.equal((await router.unready()).length, 1, 'unready must give one reason while the candidate is down');
      await makeReady();
      await eventually('the candidate is ready', async () => (await router.unready()).length === 0);
      for (const weight of weights) {
        const step = split('a', 1, sequence++, { weight });
        await router.apply(step);
        await router.apply(step, true);
        assert.equal(await share(), weight);
        assertHas(await router.inspect(), { weight, stable: oldStable, settledBy: undefined });
      }

      await router.apply(split('a', 1, sequence, { stable: 1 }));
      assert.equal(await share(), 100);
      const newStable = { version: NEW_VERSION, upstream: [backends[1]] };
      assertHas(await router.inspect(), { stable: newStable, epoch: 1, settledBy: 'a' });

      await router.apply(split('b', 2, 1, { stable: 1, weight: 40 }));
      assert.equal(await share(), 60);
      await router.restore(split('b', 2, ROLLBACK, { stable: 1 }));
      assert.equal(await share(), 100);
      assertHas(await router.inspect(), { epoch: 2, settledBy: 'b', held: undefined });
      assert.deepEqual(await rest(), before);
    },
  },
  {
    name: 'refuses a late write, and lets one release at a time hold the route',
    async run(fixture) {
      const { share } = fixture;
      const { router, split } = routerOf(fixture);
      await router.apply(split('a', 1, 2, { weight: 25 }));
      await assertRefused(router, split('a', 1, 1, { weight: 5 }));
      await assertRefused(router, split('b', 2, 1, { weight: 0 }), /held by release a/);
      assert.equal(await share(), 25);
      assert.match((await router.inspect()).held ?? '', /held by release a/);

      await router.restore(split('a', 1, ROLLBACK));
      await assertRefused(router, split('a', 1, 3, { weight: 50 }));
      await assertRefused(router, split('a', 1, 3, { stable: 1 }));
      assert.equal(await share(), 0);

      await router.apply(split('b', 2, 1, { weight: 10 }));
      await router.restore(split('a', 1, ROLLBACK));
      assert.equal(await share(), 10, "an earlier release's rollback must leave a later release alone");
    },
  },
];
