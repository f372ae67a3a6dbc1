import { FAULTS, HEALTHY } from '../test/support/shadow-faults.mjs';
import { simulateShadow, someNoises, wrongPrice } from '../test/support/simulate-shadow.mjs';
import { median } from './tools.mjs';

export const title = "seeded shadow phases with default settings, beside Diffy's published rule on the same replies";

// These seeds differ from those of the tests.
const SEEDS = Array.from({ length: 200 }, (_, i) => 5001 + i);
const CASE_SEEDS = SEEDS.slice(0, 10);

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

/** Plays the harder cases, at 30 requests a second. Returns their rows, and whether every phase ended as it should. */
export function runCases(seeds = CASE_SEEDS) {
  const rows = {};
  let met = true;
  function play(name, column, optionsOf, isRight) {
    const runs = seeds.map((seed) => simulateShadow(seed, { perSecond: 30, ...optionsOf() }));
    const right = runs.filter(isRight).length;
    met &&= right === runs.length;
    rows[name] = {
      [column]: `${right} of ${runs.length}`,
      'repeats per 100 copies': Math.round(median(runs.map(({ repeats, compared }) => (100 * repeats) / compared))),
      copies: median(runs.map(({ compared }) => compared)),
    };
  }
  for (const [name, optionsOf] of Object.entries(HEALTHY)) {
    play(name, 'noise alone passed', optionsOf, ({ verdict }) => verdict === 'pass');
  }
  for (const [name, { named, options }] of Object.entries(FAULTS)) {
    play(
      name,
      'stopped and named',
      () => options,
      ({ verdict, reason }) => verdict === 'fail' && reason.includes(named),
    );
  }
  return { rows, met };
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
  const cases = runCases();
  return {
    rows: { ...rows, ...cases.rows },
    target:
      '99% of versions that differ only in noise pass, and no wrong price does; every harder case ends as it should',
    met: good.filter(passed).length >= 0.99 * good.length && !bad.some(passed) && cases.met,
  };
}
