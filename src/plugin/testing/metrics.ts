import assert from 'node:assert/strict';
import type { MetricsProvider } from '../../../activities/metrics/provider.js';
import type { MetricsReading } from '../../analysis/gate/reading.js';
import { type ContractTest, eventually, type Fixture, harnessFor } from './contract.js';

/**
 * A source of errors and latency, which is a metrics provider or a router that counts requests. Version v1 is stable,
 * on the first backend if there are any, and v2 is the candidate. Only `serve` sends them requests.
 */
export interface MetricsFixture extends Fixture {
  /** Has the candidate answer this many requests, of which `errors` get a 500. */
  serve(requests: number, errors: number): unknown;
  /** Makes the source unreachable. */
  stop(): unknown;
}

function providerOf(fixture: MetricsFixture): MetricsProvider {
  const { adapters, target } = harnessFor(fixture);
  const pair = target.slots?.backends;
  const backends = pair && { stable: pair[0], candidate: pair[1] };
  return adapters.providerFor({ ...target, version: 'v2', stableVersion: 'v1', errorStatuses: ['5xx'], backends });
}

/** Between two activities a cursor is kept in the workflow's history, as JSON. */
const cursorOf = ({ cursor }: MetricsReading): unknown => JSON.parse(JSON.stringify({ cursor })).cursor;

/** Reads until a window has no gap, and returns the cursor after it. */
async function firstCursor(provider: MetricsProvider): Promise<unknown> {
  let reading = await provider.read(undefined, 0);
  await eventually('a window has no gap', async () => {
    reading = await provider.read(cursorOf(reading));
    return reading.window !== undefined && reading.gaps.length === 0;
  });
  return cursorOf(reading);
}

export const metricsContract: ContractTest<MetricsFixture>[] = [
  {
    name: 'counts each request once, however often a read is repeated',
    async run(fixture) {
      const provider = providerOf(fixture);
      await provider.check();
      const start = await firstCursor(provider);
      await fixture.serve(40, 10);
      const candidateSince = async (cursor: unknown) => (await provider.read(cursor)).window?.candidate;
      await eventually('the requests are counted', async () => ((await candidateSince(start))?.requests ?? 0) >= 40);

      const reading = await provider.read(start);
      assert.equal(reading.window?.candidate.requests, 40);
      assert.equal(reading.window?.candidate.errors, 10);
      assert.equal((await candidateSince(cursorOf(reading)))?.requests ?? 0, 0, 'the next window must not repeat them');
    },
  },
  {
    name: 'gives a gap, and no window, when it cannot be read',
    async run(fixture) {
      const provider = providerOf(fixture);
      const start = await firstCursor(provider);
      await fixture.stop();
      await eventually('a read has a gap', async () => (await provider.read(start)).gaps.length > 0);
      assert.equal((await provider.read(start)).window, undefined);
    },
  },
];
