// Decides what a team's own alerts mean for a release, and words the reasons.
import type { GateResult } from '../analysis/gate/judge.js';
import { formatCount, formatSetting } from '../common/format.js';

/** The most alerts that a release can ignore. There is a limit because their ids are sent with every reading. */
export const MAX_IGNORED = 500;

/** The alerts that are in one state. `names` holds only the first few, and `ids` at most `MAX_IGNORED`. */
export interface AlertGroup {
  count: number;
  names: string[];
  ids: string[];
}

/** What the sources say now, without the alerts that are ignored. */
export interface AlertReading {
  firing: AlertGroup;
  /** The alerts that fire, but are silenced or inhibited. */
  muted: AlertGroup;
  /** The alerts for which the source has too little data. */
  unknown: AlertGroup;
  /** An error message for each source that could not be read. */
  faults: string[];
}

/** What a release remembers of alerts. */
export interface AlertState {
  /** The ids of the alerts that fired before the start, or that a person has overruled. */
  ignored: string[];
  /** When alerts began to hold up the start, while they do. */
  waitingSince?: number;
  /** The alerts that last failed a step, and how many failures had been overruled by then. */
  blamed?: { ids: string[]; overruled: number };
}

function describeGroup({ count, names }: AlertGroup, one: string, many: string): string {
  const more = count > names.length ? ` and ${formatCount(count - names.length)} more` : '';
  return count === 1 ? `the alert ${names[0]} ${one}` : `the alerts ${names.join(', ')}${more} ${many}`;
}

const areFiring = (group: AlertGroup): string => describeGroup(group, 'is firing', 'are firing');
const lackData = (group: AlertGroup): string => describeGroup(group, 'has insufficient data', 'have insufficient data');

/** Adds alert ids to those that are ignored, without duplicates and up to the limit. */
export const withIgnored = (ignored: string[], ...more: string[][]): string[] =>
  [...new Set([...ignored, ...more.flat()])].slice(0, MAX_IGNORED);

/**
 * Returns the alerts' verdict on a step, or undefined if they do not stand in its way. A firing alert fails the step
 * even while another source cannot be read.
 */
export function alertsVerdict({ firing, unknown, faults }: AlertReading): GateResult | undefined {
  if (firing.count > 0)
    return { verdict: 'fail', reason: `${describeGroup(firing, 'has', 'have')} begun to fire`, undecided: false };
  const gaps = [...faults, ...(unknown.count > 0 ? [lackData(unknown)] : [])];
  return gaps.length > 0 ? { verdict: 'wait', reason: `no data: ${gaps.join('; ')}`, undecided: true } : undefined;
}

/** Says why no traffic may move yet, if so. An alert that lacks data is no reason: it may be waiting for traffic. */
export function whyStartIsBlocked({ firing, faults }: AlertReading): string | undefined {
  return firing.count > 0 ? areFiring(firing) : faults[0];
}

/** Returns the warnings about the first reading. `ignoresFiring` is set if the user asked to ignore firing alerts. */
export function alertWarnings({ firing, muted, unknown }: AlertReading, ignoresFiring: boolean): string[] {
  const warnings = [
    ignoresFiring && firing.count > 0 && `${areFiring(firing)} already, and will be ignored, as asked`,
    muted.count > 0 && `${areFiring(muted)} but muted, and will be ignored`,
    unknown.count > 0 && `${lackData(unknown)}, and no step passes while that is so`,
  ];
  return warnings.filter((warning) => warning !== false);
}

export const waitMessage = (blocker: string, waitMs: number): string =>
  `${blocker}, so the release waits for up to ${formatSetting(waitMs)} before it starts`;

/** Words the reason of a release that alerts kept from starting. */
export function whyNotStarted(reading: AlertReading, waitMs: number, ignoresFiring = false): string {
  const waited = waitMs > 0 ? `, after a wait of ${formatSetting(waitMs)}` : '';
  const advice =
    reading.firing.count > 0 && !ignoresFiring ? '. To release a fix all the same, add --ignore-firing-alerts' : '';
  return `${whyStartIsBlocked(reading)}${waited}${advice}`;
}
