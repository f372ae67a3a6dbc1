import type { Outcome, ReleaseStatus } from '../../release/status.js';
import { differenceLines } from '../../report/terminal.js';
import { loadSpec } from '../../spec/service/load.js';
import { followAloud } from '../following.js';
import { say } from '../output.js';
import { RELEASE } from '../views.js';
import type { ServiceOptions } from './service.js';
import type { Stage } from './stage.js';

export const RELEASES: (ServiceOptions & { story: string; shadow: boolean; expected: Outcome })[] = [
  {
    version: 'v2',
    errors: 0.2,
    story: 'fails one request in five, as a canary alone',
    shadow: false,
    expected: 'rolled-back',
  },
  {
    version: 'v3',
    wrongPrices: 0.05,
    story: 'answers 200 with a wrong price once in twenty',
    shadow: true,
    expected: 'rolled-back',
  },
  { version: 'v4', story: 'is healthy', shadow: true, expected: 'promoted' },
];

export const checkoutSpec = (adminUrl: string): string => `service: checkout
traffic:
  gateway: { admin: ["${adminUrl}"], route: checkout }
release:
  shadow: { steps: [25, 100], hold: 2s }
  canary: { steps: [5, 10, 25, 50], hold: 2s, warmup: 2s }
  window: 1s
  timeout: 1m
  bake: 3s
`;

export async function playReleases(
  { client, serve }: Stage,
  specFile: string,
  signal: AbortSignal,
): Promise<ReleaseStatus[]> {
  const spec = await loadSpec(specFile);
  const results: ReleaseStatus[] = [];
  for (const act of RELEASES) {
    say(`\nReleasing checkout ${act.version}, which ${act.story}.`);
    const { id } = await client.release({
      spec: act.shadow ? spec : { ...spec, release: { ...spec.release, shadow: undefined } },
      version: act.version,
      candidate: [(await serve(act)).url],
      by: 'the demo',
    });
    const result = await followAloud(RELEASE, client, spec.service, { id, signal });
    say(RELEASE.sentence(result));
    if (act.wrongPrices) say(differenceLines(await client.report(spec.service, { release: id })).join('\n'));
    results.push(result);
  }
  return results;
}
