// Scores the outcomes of the releases against the benchmark's target.
import { median } from '../tools.mjs';
import { KINDS } from './plan.mjs';
import { PROGRAMS } from './programs.mjs';

const MIN_TWINS = 20;
const MAX_TWINS_NOT_PROMOTED = 1;

const requestsOf = ({ steps }) => steps.reduce((sum, { candidate }) => sum + (candidate?.requests ?? 0), 0);
const withOutcome = (results, wanted) => results.filter(({ outcome }) => outcome === wanted).length;

/** Tells whether the reason names the broken endpoint, however it spells the placeholder for the id. */
const namesEndpoint = ({ program, reason }) => new RegExp(PROGRAMS[program].rare.replace('{n}', '\\S+')).test(reason);

function isRight(result) {
  if (result.kind === 'twin') return result.outcome === 'promoted';
  return result.outcome === 'rolled-back' && (result.kind !== 'broken' || namesEndpoint(result));
}

export function lineOf(result) {
  const { program, rate, kind, outcome, minutes, failed, steps, reason } = result;
  const last = steps.findLast((step) => step.kind === 'canary' && step.stable?.p50 && step.candidate?.p50);
  const facts = [
    `${minutes.toFixed(1)} min`,
    `${requestsOf(result)} requests to the candidate`,
    `${failed} failed`,
    ...(last ? [`median ${last.candidate.p50} ms to stable's ${last.stable.p50} at ${last.weight}%`] : []),
  ];
  return `${isRight(result) ? 'right' : 'WRONG'}  ${program}, ${rate}/s, ${kind}: ${outcome} (${facts.join(', ')}). ${reason}`;
}

function rowOf(results) {
  const promoted = withOutcome(results, 'promoted');
  const rolledBack = withOutcome(results, 'rolled-back');
  return {
    releases: results.length,
    promoted,
    'rolled back': rolledBack,
    other: results.length - promoted - rolledBack,
    right: results.filter(isRight).length,
    'median minutes': Number(median(results.map(({ minutes }) => minutes)).toFixed(1)),
    "median candidate's requests": median(results.map(requestsOf)),
  };
}

export function score(results) {
  const nameOf = ({ program, rate, kind }) => `${program}, ${rate}/s, ${kind}`;
  const rank = ({ kind }) => KINDS.indexOf(kind);
  const sorted = results.toSorted((a, b) => rank(a) - rank(b) || a.program.localeCompare(b.program) || a.rate - b.rate);
  const twins = results.filter(({ kind }) => kind === 'twin');
  const bad = results.filter(({ kind }) => kind !== 'twin');
  const groups = [
    ...[...new Set(sorted.map(nameOf))].map((name) => [name, results.filter((result) => nameOf(result) === name)]),
    ['all twins', twins],
    ['all bad ones', bad],
  ];
  return {
    rows: Object.fromEntries(groups.filter(([, group]) => group.length).map(([name, group]) => [name, rowOf(group)])),
    target:
      `at least ${MIN_TWINS} twins, with at most ${MAX_TWINS_NOT_PROMOTED} rolled back or ended in another way; ` +
      'and every bad one rolled back, with a broken endpoint named',
    met:
      twins.length >= MIN_TWINS &&
      twins.length - withOutcome(twins, 'promoted') <= MAX_TWINS_NOT_PROMOTED &&
      bad.length > 0 &&
      bad.every(isRight),
  };
}
