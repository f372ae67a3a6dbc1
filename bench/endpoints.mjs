import { createGate } from '../dist/src/index.js';
import { BAD_VERSIONS, GOOD_VERSIONS, release, service } from '../test/support/simulate-service.mjs';
import { median } from './tools.mjs';

export const title =
  'simulated releases of a service with many endpoints and hosts, judged with and without those parts';

const steps = [5, 10, 25, 50];
const RATES = [30, 100, 300];
const RUNS = 10;

const wholeOf = ({ requests, errors, latency, stalled }) => ({ requests, errors, latency, stalled });

const RULES = {
  'By endpoint, status and instance': () => createGate({ steps }),
  'The same gate, given only the whole': () => {
    const gate = createGate({ steps });
    return {
      observe: (window) =>
        gate.observe({ ...window, stable: wholeOf(window.stable), candidate: wholeOf(window.candidate) }),
    };
  },
};

function measure(rule) {
  let seed = 1000;
  const releases = (versions) =>
    Object.values(versions).flatMap((version) =>
      RATES.flatMap((rate) =>
        Array.from({ length: RUNS }, () => ({
          culprit: version.culprit,
          ...release(rule(), steps, service(Math.imul(++seed, 2654435761), { ...version, rate })),
        })),
      ),
    );
  const good = releases(GOOD_VERSIONS);
  const bad = releases(BAD_VERSIONS);
  const percent = (runs, holds) => Number(((100 * runs.filter(holds).length) / runs.length).toFixed(1));
  const promoted = good.filter(({ end }) => end === 'pass');
  return {
    'good rolled back %': percent(good, ({ end }) => end === 'fail'),
    'bad promoted %': percent(bad, ({ end }) => end === 'pass'),
    'undecided %': percent([...good, ...bad], ({ end }) => end === 'wait'),
    'endpoint named %': percent(
      bad.filter(({ culprit }) => culprit),
      ({ culprit, reason }) => reason.includes(culprit),
    ),
    'minutes to promote': Number((median(promoted.map(({ seconds }) => seconds)) / 60).toFixed(1)),
  };
}

export async function run() {
  const rows = Object.fromEntries(Object.entries(RULES).map(([name, rule]) => [name, measure(rule)]));
  const [ours] = Object.values(rows);
  return {
    rows,
    target:
      'at most 1% of good versions rolled back, 2% of bad ones promoted and 2% undecided, and 95% of endpoints named',
    met:
      ours['good rolled back %'] <= 1 &&
      ours['bad promoted %'] <= 2 &&
      ours['undecided %'] <= 2 &&
      ours['endpoint named %'] >= 95,
  };
}
