import assert from 'node:assert/strict';
import { prepareProbes } from '../../../activities/probes/probes.js';
import { type ContractTest, eventually, type Fixture, harnessFor } from './contract.js';

/** A server that is up. The spec's `probes` has one probe of it. */
export interface ProbeFixture extends Fixture {
  stop(): unknown;
  /** Starts the server again, at the same address. */
  start(): unknown;
}

export const probeContract: ContractTest<ProbeFixture>[] = [
  {
    name: 'is up, down with a reason once its server stops, and up once the server is back',
    async run(fixture) {
      const { spec, registry } = harnessFor(fixture);
      // One prober serves every round of a drill, so it must not keep a dead connection or a past failure.
      const runRound = await prepareProbes(spec.probes, fixture.env ?? {}, registry);
      const probe = async () => (await runRound()).components[0] ?? assert.fail("the fixture's spec needs a probe");
      const first = await probe();
      assert.equal(first.status, 'UP', first.detail);

      await fixture.stop();
      const { status, detail } = await probe();
      assert.equal(status, 'DOWN');
      assert.ok(detail, 'a probe that is down must say why');

      await fixture.start();
      await eventually('the probe is up again', async () => (await probe()).status === 'UP');
    },
  },
];
