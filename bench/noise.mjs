import { simulateShadow, someNoises, wrongPrice } from '../test/support/simulate-shadow.mjs';
import { median } from './tools.mjs';

export const title = "seeded shadow phases with default settings, beside Diffy's published rule on the same replies";

// These seeds differ from those of the tests.
const SEEDS = Array.from({ length: 200 }, (_, i) => 5001 + i);

/**
 * Diffy's rule repeats every request, and reports a field whose differences exceed stable's own by 20% relative and
 * 0.03% absolute.
 */
function thresholdRule() {
  const routes = new Map();
  return {
    onTriple(route, differences, repeat) {
      const counts = routes.get(route) ?? { requests: 0, fields: new Map() };
      routes.set(route, counts);
      counts.requests++;
      for (const [side, list] of [differences, repeat].entries()) {
        for (const { path, kind } of list) {
          const pair = counts.fields.get(kind + path) ?? [0, 0];
          counts.fields.set(kind + path, pair);
          pair[side]++;
        }
      }
    },
    reports: () =>
      [...routes.values()].some(({ requests, fields }) =>
        [...fields.values()].some(
          ([raw, noise]) => raw - noise > 0.2 * (raw + noise) && raw - noise > 0.0003 * requests,
        ),
      ),
  };
}

function runAll(seeds, bug) {
  return seeds.map((seed) => {
    const { onTriple, reports } = thresholdRule();
    const result = simulateShadow(seed, {
      noises: someNoises(seed),
      perSecond: [20, 50, 100][seed % 3],
      bug,
      onTriple,
    });
    return { ...result, reported: reports() };
  });
}

export async function run() {
  const good = runAll(SEEDS);
  const bad = runAll(SEEDS, wrongPrice(0.05));
  const share = (runs, test) => `${(100 * runs.filter(test).length) / runs.length}%`;
  const passed = ({ verdict }) => verdict === 'pass';
  const rows = {
    Slipway: {
      'noise alone passed': share(good, passed),
      'wrong price stopped': share(bad, ({ verdict, reason }) => verdict === 'fail' && reason.includes('.price')),
      'repeats per 100 copies': Number(
        median(good.map(({ repeats, compared }) => (100 * repeats) / compared)).toFixed(1),
      ),
      'copies to stop it': median(bad.map(({ compared }) => compared)),
    },
    "Diffy's rule": {
      'noise alone passed': share(good, ({ reported }) => !reported),
      'wrong price stopped': share(bad, ({ reported }) => reported),
      'repeats per 100 copies': 100,
    },
  };
  return {
    rows,
    target: '99% of versions that differ only in noise pass, and no wrong price does',
    met: good.filter(passed).length >= 0.99 * good.length && !bad.some(passed),
  };
}
