// The records of all endpoints: their bound, the evidence that they add up to, and which of them is to blame.
import { type EndpointSettings, MAX_ENDPOINTS, matchesEndpoint } from '../../../common/endpoints.js';
import { sum } from '../../../common/lists.js';
import { type Allowance, type Harm, isSlowness } from '../metrics/metric.js';
import { CHECKS, type Check } from './checks.js';
import type { BalancedEndpoint } from './like-for-like.js';
import { addToRecord, comparableLatency, type EndpointRecord, newRecord, type RecordOccasion } from './record.js';
import { beyondOthers, shiftIn, shiftSuspicion } from './slowdown.js';
import { evidenceIn, rateOf, recentCounts, stableRate, suspicionOf, type Tally } from './evidence.js';

/** One check on one endpoint. */
export interface EndpointTest {
  record: EndpointRecord;
  check: Check;
  tally: Tally;
}

const testsOf = (records: readonly EndpointRecord[]): EndpointTest[] =>
  records.flatMap((record) =>
    CHECKS.flatMap((check) => {
      const tally = record.tallies[check.name];
      return tally ? [{ record, check, tally }] : [];
    }),
  );

/** An error counts as this many requests when endpoints compete for a place. */
const ERROR_RANK = 50;

/** Keeps the critical endpoints, and then those with the most requests and errors. The others count in the whole. */
function bounded(records: EndpointRecord[], { critical = [] }: EndpointSettings = {}): EndpointRecord[] {
  if (records.length <= MAX_ENDPOINTS) return records;
  const rank = ({ stable, candidate, errors }: EndpointRecord): number => stable + candidate + ERROR_RANK * errors;
  const ranked = records.toSorted((a, b) => rank(b) - rank(a));
  const pinned = critical.flatMap((pattern) => ranked.find(({ name }) => matchesEndpoint(pattern, name)) ?? []);
  return [...new Set([...pinned, ...ranked])].slice(0, MAX_ENDPOINTS);
}

export function addEndpoints(
  before: readonly EndpointRecord[],
  endpoints: BalancedEndpoint[],
  occasionFor: (record: EndpointRecord) => RecordOccasion,
  settings?: EndpointSettings,
): EndpointRecord[] {
  const records = new Map(before.map((record) => [record.name, record]));
  const shifts = beyondOthers(
    endpoints.map((endpoint) => {
      const usual = comparableLatency(records.get(endpoint.name), endpoint);
      return usual && shiftIn(endpoint, usual);
    }),
  );
  for (const [i, endpoint] of endpoints.entries()) {
    const record = records.get(endpoint.name) ?? newRecord(endpoint.name);
    records.set(endpoint.name, addToRecord(record, endpoint, { ...occasionFor(record), shift: shifts[i] }));
  }
  return bounded([...records.values()], settings);
}

const evidenceOf = ({ check, tally }: EndpointTest): number => check.share * evidenceIn(tally);

/** The mean evidence over the endpoints, so that many endpoints raise a false alarm no more often than one does. */
export const endpointHarmIn = (records: readonly EndpointRecord[]): number =>
  sum(testsOf(records).map(evidenceOf)) / Math.max(1, records.length);

/** Of the tests that score much the same on the endpoint that scores highest, the plainest. */
function highest(
  tests: EndpointTest[],
  score: (test: EndpointTest) => number,
  within: number,
): EndpointTest | undefined {
  const top = tests.reduce<EndpointTest | undefined>((a, b) => (score(b) > (a ? score(a) : 0) ? b : a), undefined);
  return top && tests.find((test) => test.record === top.record && score(test) >= within * score(top));
}

/** The test with the most evidence of harm. */
export function worstTest(records: readonly EndpointRecord[]): EndpointTest | undefined {
  return highest(testsOf(records), (test) => Math.log1p(evidenceOf(test)), 0.5);
}

/** The most suspect test, if its odds are at least these. */
export function suspectTest(
  records: readonly EndpointRecord[],
  allowance: Allowance,
  odds: number,
): EndpointTest | undefined {
  const suspicion = ({ check, tally }: EndpointTest): number => suspicionOf(check, tally, allowance);
  return highest(
    testsOf(records).filter((test) => suspicion(test) >= Math.log(odds)),
    suspicion,
    0.5,
  );
}

const CULPRIT_ODDS = 30;
/** The whole service's tail is a finer test than an endpoint's own, so the endpoint need show less. */
const SLOW_CULPRIT_ODDS = 8;
/** Any endpoint has a slow request now and then. */
const MIN_SLOW_CULPRIT = 5;

/** The endpoint that has most of a harm that showed in the whole service, and far more than its share of it. */
export function culpritOf(
  records: readonly EndpointRecord[],
  harm: Harm,
  allowance: Allowance,
): EndpointTest | undefined {
  const ofKind = testsOf(records).filter(({ check, record }) =>
    isSlowness(harm) ? check.harm === harm && record.candidate >= MIN_SLOW_CULPRIT : !isSlowness(check.harm),
  );
  const suspicion = ({ check, tally }: EndpointTest): number => suspicionOf(check, tally, allowance);
  const suspect = highest(ofKind, suspicion, 0.5);
  if (!suspect || suspicion(suspect) < Math.log(isSlowness(harm) ? SLOW_CULPRIT_ODDS : CULPRIT_ODDS)) return undefined;

  // A shift is already measured against the other endpoints.
  if (suspect.tally.shift && shiftSuspicion(suspect.tally.shift) >= Math.log(CULPRIT_ODDS)) return suspect;
  const others = ofKind.filter(({ check, record }) => check === suspect.check && record !== suspect.record);
  const requests = sum(others.map(({ record }) => record.candidate));
  const standsOut = (figure: (test: EndpointTest) => number, times: number): boolean =>
    figure(suspect) * requests > times * sum(others.map((test) => figure(test) * test.record.candidate));
  const rate = ({ tally }: EndpointTest): number => rateOf(recentCounts(tally).candidate);
  const excessRate = (test: EndpointTest): number => rate(test) - stableRate(test.tally);
  return standsOut(excessRate, 4) && standsOut(rate, 1.5) ? suspect : undefined;
}
