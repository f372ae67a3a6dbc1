// Works on the records of all endpoints together: it bounds their number, adds up their evidence, and finds the
// culprit.

import { type EndpointSettings, MAX_ENDPOINTS, matchesEndpoint } from '../../../common/endpoints.js';
import { sum } from '../../../common/lists.js';
import { type Allowance, type HarmKind, isSlowness } from '../metrics/metric.js';
import { ENDPOINT_CHECKS, type EndpointCheck } from './checks.js';
import { type CheckEvidence, checkEValue, rateOf, recentCounts, stableRate, suspicionOf } from './evidence.js';
import type { BalancedEndpoint } from './like-for-like.js';
import { addToRecord, comparableLatency, type EndpointContext, type EndpointRecord, newRecord } from './record.js';
import { beyondOthers, slowdownIn, slowdownSuspicion } from './slowdown.js';

/** One check on one endpoint. */
export interface EndpointTest {
  record: EndpointRecord;
  check: EndpointCheck;
  evidence: CheckEvidence;
}

const testsOf = (records: readonly EndpointRecord[]): EndpointTest[] =>
  records.flatMap((record) =>
    ENDPOINT_CHECKS.flatMap((check) => {
      const evidence = record.tallies[check.name];
      return evidence ? [{ record, check, evidence }] : [];
    }),
  );

/** An error counts as this many requests when endpoints compete for a record. */
const ERROR_RANK = 50;

/** Keeps the critical endpoints, and then those with the most requests and errors. The others count in the whole. */
function limitRecords(records: EndpointRecord[], { critical = [] }: EndpointSettings = {}): EndpointRecord[] {
  if (records.length <= MAX_ENDPOINTS) return records;
  const rank = ({ stable, candidate, errors }: EndpointRecord): number => stable + candidate + ERROR_RANK * errors;
  const ranked = records.toSorted((a, b) => rank(b) - rank(a));
  const pinned = critical.flatMap((pattern) => ranked.find(({ name }) => matchesEndpoint(pattern, name)) ?? []);
  return [...new Set([...pinned, ...ranked])].slice(0, MAX_ENDPOINTS);
}

/** Adds a window to the records of its endpoints. */
export function addEndpoints(
  before: readonly EndpointRecord[],
  endpoints: BalancedEndpoint[],
  contextFor: (record: EndpointRecord) => EndpointContext,
  settings?: EndpointSettings,
): EndpointRecord[] {
  const records = new Map(before.map((record) => [record.name, record]));
  const slowdowns = beyondOthers(
    endpoints.map((endpoint) => {
      const usual = comparableLatency(records.get(endpoint.name), endpoint);
      return usual && slowdownIn(endpoint, usual);
    }),
  );
  for (const [i, endpoint] of endpoints.entries()) {
    const record = records.get(endpoint.name) ?? newRecord(endpoint.name);
    records.set(endpoint.name, addToRecord(record, endpoint, { ...contextFor(record), slowdown: slowdowns[i] }));
  }
  return limitRecords([...records.values()], settings);
}

const weightedEValue = ({ check, evidence }: EndpointTest): number => check.alphaShare * checkEValue(evidence);

/**
 * Returns the mean e-value of harm over the endpoints, so that many raise a false alarm no more often than one does.
 */
export const endpointsHarm = (records: readonly EndpointRecord[]): number =>
  sum(testsOf(records).map(weightedEValue)) / Math.max(1, records.length);

/**
 * Finds the endpoint with the highest score above zero. Of its tests with at least half of that score, it returns the
 * first, which is the easiest to understand.
 */
function highestScoring(tests: EndpointTest[], score: (test: EndpointTest) => number): EndpointTest | undefined {
  let top: EndpointTest | undefined;
  let topScore = 0;
  for (const test of tests) {
    const testScore = score(test);
    if (testScore > topScore) {
      top = test;
      topScore = testScore;
    }
  }
  return tests.find((test) => test.record === top?.record && score(test) >= 0.5 * topScore);
}

/** Returns the test with the most evidence of harm. */
export function worstTest(records: readonly EndpointRecord[]): EndpointTest | undefined {
  return highestScoring(testsOf(records), (test) => Math.log1p(weightedEValue(test)));
}

/** Returns the most suspect test, if its likelihood ratio is at least `minRatio`. */
export function suspectTest(
  records: readonly EndpointRecord[],
  allowance: Allowance,
  minRatio: number,
): EndpointTest | undefined {
  const suspicion = ({ check, evidence }: EndpointTest): number => suspicionOf(check, evidence, allowance);
  const suspects = testsOf(records).filter((test) => suspicion(test) >= Math.log(minRatio));
  return highestScoring(suspects, suspicion);
}

/** The likelihood ratio from which an endpoint can be named as the cause of harm. */
const CULPRIT_AT = 30;
/** The whole service's tail is a finer test than an endpoint's own, so the endpoint need show less. */
const SLOW_CULPRIT_AT = 8;
/** An endpoint with fewer requests is not blamed for slowness, since any endpoint has a slow request now and then. */
const MIN_SLOW_CULPRIT_REQUESTS = 5;

/** Returns the endpoint that has most of a harm that showed in the whole service, and far more than its share of it. */
export function findCulprit(
  records: readonly EndpointRecord[],
  harmKind: HarmKind,
  allowance: Allowance,
): EndpointTest | undefined {
  const ofKind = testsOf(records).filter(({ check, record }) =>
    isSlowness(harmKind)
      ? check.harmKind === harmKind && record.candidate >= MIN_SLOW_CULPRIT_REQUESTS
      : !isSlowness(check.harmKind),
  );
  const suspicion = ({ check, evidence }: EndpointTest): number => suspicionOf(check, evidence, allowance);
  const suspect = highestScoring(ofKind, suspicion);
  if (!suspect || suspicion(suspect) < Math.log(isSlowness(harmKind) ? SLOW_CULPRIT_AT : CULPRIT_AT)) return undefined;

  // The test of a slowdown already measures an endpoint against the others.
  if (suspect.evidence.shift && slowdownSuspicion(suspect.evidence.shift) >= Math.log(CULPRIT_AT)) return suspect;
  const others = ofKind.filter(({ check, record }) => check === suspect.check && record !== suspect.record);
  const requests = sum(others.map(({ record }) => record.candidate));
  const standsOut = (figure: (test: EndpointTest) => number, times: number): boolean =>
    figure(suspect) * requests > times * sum(others.map((test) => figure(test) * test.record.candidate));
  const rate = ({ evidence }: EndpointTest): number => rateOf(recentCounts(evidence).candidate);
  const excessRate = (test: EndpointTest): number => rate(test) - stableRate(test.evidence);
  return standsOut(excessRate, 4) && standsOut(rate, 1.5) ? suspect : undefined;
}
