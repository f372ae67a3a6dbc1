import { emptySides, mergeSides, quantile } from '../dist/src/analysis/gate/sample.js';
import { createGate } from '../dist/src/index.js';
import { play, seededServices } from '../test/support/simulate.mjs';
import { median } from './tools.mjs';

export const title = 'simulated releases, judged by the gate and by fixed thresholds';

const steps = [5, 10, 25, 50];
const SERVICES = 150;

const changed = (service, { errors = 0, slower = 1, errorFactor = 1, tail }) => ({
  ...service,
  errors: service.errors * errorFactor + errors,
  median: service.median * slower,
  tail,
});
const burst = (normal) => ({ errorFactor: Math.exp(0.6 * normal()), slower: Math.exp(0.04 * normal()) });

// Each gives the changes to [candidate, stable] in one window.
const GOOD = [
  () => [{}],
  () => [{ slower: 1.03 }],
  ({ seconds }) => [seconds < 30 ? { slower: 2.5, errors: 0.01 } : {}],
  ({ seconds }) => Array(2).fill(seconds >= 90 && seconds < 240 ? { errors: 0.08, slower: 2.5 } : {}),
  ({ normal }) => [burst(normal), burst(normal)],
];
const BAD = [
  () => [{ errors: 0.02 }],
  () => [{ errors: 0.3 }],
  () => [{ slower: 1.5 }],
  () => [{ tail: 0.03 }],
  ({ weight }) => [weight >= 25 ? { errors: 0.05 } : {}],
];

/** Checks each minute, passes a step after `minutes` good checks, and fails at the third bad one. */
function thresholds(isGood, minutes) {
  let minute = emptySides();
  let seconds = 0;
  let good = 0;
  let bad = 0;
  return {
    observe(window) {
      minute = mergeSides(minute, window);
      seconds = seconds + window.seconds;
      if (seconds < 60) return { verdict: 'wait' };
      const figures = (sample) => ({ errors: sample.errors / sample.requests, p99: quantile(sample, 0.99) });
      const passed = isGood(figures(minute.candidate), figures(minute.stable));
      minute = emptySides();
      seconds = 0;
      if (!passed) return { verdict: ++bad >= 3 ? 'fail' : 'wait' };
      return { verdict: ++good % minutes === 0 ? 'pass' : 'wait' };
    },
  };
}

// The tuned limits get the best case: they are set from the service's true error rate and p99.
const tuned = (minutes) => (service) => {
  const p99 = service.median * Math.exp(2.326 * service.sigma);
  return thresholds((candidate) => candidate.errors <= service.errors + 0.01 && candidate.p99 <= 1.25 * p99, minutes);
};
const RULES = {
  'Slipway, default settings': () => createGate({ steps }),
  'tuned limits, 1 min a step': tuned(1),
  'tuned limits, 5 min a step': tuned(5),
  'within 1 point and 25% of stable, 2 min a step': () =>
    thresholds(
      (candidate, stable) => candidate.errors <= stable.errors + 0.01 && candidate.p99 <= 1.25 * stable.p99,
      2,
    ),
};

function measure(rule) {
  const releases = (scenarios) =>
    scenarios.flatMap((scenario, i) =>
      seededServices(SERVICES, 10_000 + i * SERVICES).map(({ seed, rate, service }) =>
        play(rule(service), steps, seed, (now) => {
          const [candidate, stable = {}] = scenario(now);
          return { rate, candidate: changed(service, candidate), stable: changed(service, stable) };
        }),
      ),
    );
  const good = releases(GOOD);
  const bad = releases(BAD);
  const percent = (runs, end) =>
    Number(((100 * runs.filter((one) => one.end === end).length) / runs.length).toFixed(1));
  return {
    'good rolled back %': percent(good, 'fail'),
    'bad promoted %': percent(bad, 'pass'),
    'undecided %': percent([...good, ...bad], 'wait'),
    'requests to a bad version': median(bad.map(({ exposed }) => exposed)),
    'minutes to promote': Number(
      (median(good.filter(({ end }) => end === 'pass').map(({ seconds }) => seconds)) / 60).toFixed(1),
    ),
  };
}

export async function run() {
  const results = Object.entries(RULES).map(([name, rule]) => [name, measure(rule)]);
  const [[, ours]] = results;
  const exposure = (row) => Number((row['requests to a bad version'] / ours['requests to a bad version']).toFixed(1));
  return {
    rows: Object.fromEntries(results.map(([name, row]) => [name, { ...row, 'ratio of requests': exposure(row) }])),
    target: 'at most 0.5% wrong either way, and fewer requests to a bad version than every other rule',
    met:
      ours['good rolled back %'] <= 0.5 &&
      ours['bad promoted %'] <= 0.5 &&
      results.slice(1).every(([, row]) => exposure(row) > 1),
  };
}
