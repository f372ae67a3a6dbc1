import assert from 'node:assert/strict';
import { FAILURES } from '../../runs/names.js';
import {
  assertHas,
  backendsOf,
  type ContractTest,
  eventually,
  type Fixture,
  failureOf,
  harnessFor,
} from './contract.js';

/** A workload that has had no release, behind a router with backends. The first slot has three instances, and the second none. */
export interface WorkloadFixture extends Fixture {
  /** An image that works, and that the first slot does not run. */
  image: string;
  /** Returns how many instances a slot is to have, read from the platform without the adapter. */
  size(slot: 0 | 1): number | Promise<number>;
  /** Set to false if the platform cannot tell which backend leads to a slot, so that `check` cannot either. */
  knowsBackends?: boolean;
}

const FIRST = { owner: 'a', epoch: 1 };
const SECOND = { owner: 'b', epoch: 2 };

function workloadOf(fixture: WorkloadFixture) {
  const { adapters, target } = harnessFor(fixture);
  return { workload: adapters.workloadFor(target), backends: backendsOf(target) };
}

/** Repeats a write until it is taken, as a release does after a conflict or when `deploy` returns false. */
const insist = (write: () => Promise<unknown>): Promise<void> =>
  eventually('the write is taken', async () => (await write()) !== false);

async function assertRefused(write: () => Promise<unknown>): Promise<void> {
  assert.equal((await failureOf('a late write', write)).type, FAILURES.refused);
}

export const workloadContract: ContractTest<WorkloadFixture>[] = [
  {
    name: 'gives the idle slot the image, grows it, and shrinks the old slot',
    async run(fixture) {
      const { image, size, knowsBackends = true } = fixture;
      const { workload, backends } = workloadOf(fixture);
      await eventually('stable is ready', async () => (await workload.inspect(0)).ready === 3);
      const before = await workload.inspect(0);
      await workload.check(0, backends[0]);
      await workload.check(1, backends[1], image);
      if (knowsBackends) {
        const failure = await failureOf("a check with the other slot's backend", () =>
          workload.check(1, backends[0], image),
        );
        assert.equal(failure.type, FAILURES.badInput);
      }
      assert.equal(await size(1), 0, 'check must change nothing');
      assert.equal((await workload.inspect(1)).image, before.image, 'check must change nothing');

      await insist(() => workload.resize(0, FIRST, { hold: 3 }));
      await insist(() => workload.deploy(1, FIRST, image));
      for (const hold of [1, 3]) {
        await insist(() => workload.resize(1, FIRST, { hold }));
        await eventually(`${hold} are ready`, async () => (await workload.inspect(1)).ready >= hold);
        // An autoscaler with a higher minimum of its own may have grown the slot further.
        assert.ok((await size(1)) <= Math.max(hold, before.ownFloor), `the slot must not grow beyond ${hold}`);
      }
      // A retry that had stalled may deploy again, which must change nothing.
      await workload.deploy(1, FIRST, image);
      assert.equal(await size(1), 3);
      const deployed = await workload.inspect(1);
      assertHas(deployed, { image, stale: 0, fault: undefined });
      assertHas(deployed.record ?? {}, { owner: FIRST.owner, image });

      await insist(() => workload.resize(1, FIRST, { keep: before.ownFloor }));
      await insist(() => workload.resize(0, FIRST, 'retire'));
      // So may a retry retire the slot again.
      await insist(() => workload.resize(0, FIRST, 'retire'));
      await eventually('the old slot is empty', async () => (await size(0)) === 0);
      assert.equal(await size(1), 3);
      assert.equal((await workload.inspect(1)).floor, before.floor);
      assert.equal((await workload.inspect(0)).image, before.image);
    },
  },
  {
    name: 'refuses a write that comes after the end of its release, or after a later release',
    async run(fixture) {
      const { image, size } = fixture;
      const { workload } = workloadOf(fixture);
      await insist(() => workload.deploy(1, FIRST, image));
      await insist(() => workload.resize(1, FIRST, 'retire'));
      await assertRefused(() => workload.resize(1, FIRST, { hold: 2 }));
      assert.equal(await size(1), 0);

      await insist(() => workload.deploy(1, SECOND, image));
      await insist(() => workload.resize(1, SECOND, { hold: 2 }));
      await assertRefused(() => workload.resize(1, FIRST, 'retire'));
      await assertRefused(() => workload.deploy(1, FIRST, image));
      await eventually('the slot has the size of the later release', async () => (await size(1)) === 2);
    },
  },
];
