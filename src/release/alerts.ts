// What a team's own alerts mean for a release.

import type { Ruling } from '../analysis/gate/judge.js';
import { formatCount, formatSetting } from '../common/format.js';

/** Their ids go with every reading, so there is a limit to how many alerts can be ignored. */
export const MAX_IGNORED = 500;

/** Alerts in one state. Only the first few are named, and only `MAX_IGNORED` have their id here. */
export interface AlertGroup {
  count: number;
  names: string[];
  ids: string[];
}

/** What the sources say now, without the alerts that are ignored. */
export interface AlertReading {
  firing: AlertGroup;
  /** These fire too, but are silenced or inhibited. */
  muted: AlertGroup;
  /** The source cannot tell whether these should fire. */
  unknown: AlertGroup;
  /** Why a source could not be read. */
  faults: string[];
}

/** What a release remembers of alerts. */
export interface AlertState {
  /** These fired before the start, or a person has overruled them. */
  ignored: string[];
  /** Set while the start is held up. */
  waitingSince?: number;
  /** The alerts that last failed a step, and how many failures had been overruled by then. */
  blamed?: { ids: string[]; overruled: number };
}

function sentence({ count, names }: AlertGroup, one: string, many: string): string {
  const more = count > names.length ? ` and ${formatCount(count - names.length)} more` : '';
  return count === 1 ? `the alert ${names[0]} ${one}` : `the alerts ${names.join(', ')}${more} ${many}`;
}

const areFiring = (group: AlertGroup): string => sentence(group, 'is firing', 'are firing');
const lackData = (group: AlertGroup): string => sentence(group, 'has insufficient data', 'have insufficient data');

export const ignoring = (ignored: string[], ...more: string[][]): string[] =>
  [...new Set([...ignored, ...more.flat()])].slice(0, MAX_IGNORED);

/** Nothing, if the alerts have no objection. One that fires counts even while another source cannot be read. */
export function ruleOnAlerts({ firing, unknown, faults }: AlertReading): Ruling | undefined {
  if (firing.count > 0)
    return { verdict: 'fail', reason: `${sentence(firing, 'has', 'have')} begun to fire`, undecided: false };
  const gaps = [...faults, ...(unknown.count > 0 ? [lackData(unknown)] : [])];
  return gaps.length > 0 ? { verdict: 'wait', reason: `no data: ${gaps.join('; ')}`, undecided: true } : undefined;
}

/** Why no traffic may move yet. An alert that lacks data is no such reason, since it may be waiting for that traffic. */
export function obstacleIn({ firing, faults }: AlertReading): string | undefined {
  return firing.count > 0 ? areFiring(firing) : faults[0];
}

/** What a person should know of the first reading, in which `letThrough` has the firing alerts ignored. */
export function alertWarnings({ firing, muted, unknown }: AlertReading, letThrough: boolean): string[] {
  const warnings = [
    letThrough && firing.count > 0 && `${areFiring(firing)} already, and will be ignored, as asked`,
    muted.count > 0 && `${areFiring(muted)} but muted, and will be ignored`,
    unknown.count > 0 && `${lackData(unknown)}, and no step passes while that is so`,
  ];
  return warnings.filter((warning) => warning !== false);
}

export const waitingFor = (obstacle: string, waitMs: number): string =>
  `${obstacle}, so the release waits for up to ${formatSetting(waitMs)} before it starts`;

export function whyNotStarted(reading: AlertReading, waitMs: number, isFix = false): string {
  const waited = waitMs > 0 ? `, after a wait of ${formatSetting(waitMs)}` : '';
  const advice =
    reading.firing.count > 0 && !isFix ? '. To release a fix all the same, add --ignore-firing-alerts' : '';
  return `${obstacleIn(reading)}${waited}${advice}`;
}
