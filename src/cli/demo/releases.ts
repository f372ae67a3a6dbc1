import type { Outcome, ReleaseStatus } from '../../release/status.js';
import { differenceLines } from '../../report/terminal.js';
import { loadSpec } from '../../runtime/specs.js';
import { followWithProgress } from '../follow-run.js';
import { printMessage } from '../output.js';
import { RELEASE_VIEW } from '../run-views.js';
import type { DemoEnvironment } from './environment.js';
import type { ServiceOptions } from './example-service.js';

export const RELEASES: (ServiceOptions & { description: string; shadow: boolean; expected: Outcome })[] = [
  {
    version: 'v2',
    errors: 0.2,
    description: 'fails one request in five, as a canary alone',
    shadow: false,
    expected: 'rolled-back',
  },
  {
    version: 'v3',
    wrongPrices: 0.05,
    description: 'answers 200 with a wrong price once in twenty',
    shadow: true,
    expected: 'rolled-back',
  },
  { version: 'v4', description: 'is healthy', shadow: true, expected: 'promoted' },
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

export async function runReleases(
  { client, serve }: DemoEnvironment,
  specFile: string,
  signal: AbortSignal,
): Promise<ReleaseStatus[]> {
  const spec = await loadSpec(specFile);
  const results: ReleaseStatus[] = [];
  for (const scenario of RELEASES) {
    printMessage(`\nReleasing checkout ${scenario.version}, which ${scenario.description}.`);
    const { id } = await client.release({
      spec: scenario.shadow ? spec : { ...spec, release: { ...spec.release, shadow: undefined } },
      version: scenario.version,
      candidate: [(await serve(scenario)).url],
      by: 'the demo',
    });
    const result = await followWithProgress(RELEASE_VIEW, client, spec.service, { id, signal });
    printMessage(RELEASE_VIEW.sentence(result));
    if (scenario.wrongPrices)
      printMessage(differenceLines(await client.report(spec.service, { release: id })).join('\n'));
    results.push(result);
  }
  return results;
}
