// Decides which of the shadow's differences a person's `accept` covers.

import { type AcceptedDifference, isAcceptable, scopeOf } from '../analysis/causes/accepted.js';
import { causesOf } from '../analysis/causes/causes.js';
import { titleOf } from '../analysis/causes/change-titles.js';
import { type Change, isOpen } from '../analysis/causes/changes.js';
import { plural } from '../common/format.js';
import { shortHash } from '../common/hash.js';
import { type Command, UNKNOWN_SENDER } from '../runs/commands.js';
import type { BaseReleaseState } from './state.js';
import type { DifferencesStatus } from './status.js';
import type { ReleaseView } from './view.js';

/** The accepted changes go to every window's activity, so their number has a limit. */
const MAX_ACCEPTED = 200;
const MAX_NAMED = 3;

export interface Acceptance {
  by: string;
  at: string;
  reason?: string;
  changes: Change[];
}

/** The latest time that the gate paused a shadow step. */
export interface ShadowPause {
  /** The keys of the changes that had been seen by then. */
  seen: string[];
  /** Set while the step fails on something other than differences, such as errors. */
  otherFailure?: string;
  /** Set once the release has gone on. `seen` still holds then, so that a second `accept` covers no more than the first. */
  isOver?: true;
}

type Differences = Pick<BaseReleaseState, 'shadow' | 'accepted' | 'shadowPause'>;

/** Returns the changes that nobody has accepted. */
export const openChanges = ({ shadow }: Differences): Change[] => (shadow?.changes ?? []).filter(isOpen);

/** Returns a short code for a set of changes, by which a command can say what its sender has read. */
export const digestOf = (changes: Change[]): string => shortHash(String(changes.map(({ key }) => key).sort()));

/** Whether a change was first seen after the gate had paused the release, and told people to look. */
export const isLate = ({ key }: Change, { shadowPause }: Differences): boolean =>
  shadowPause !== undefined && !shadowPause.seen.includes(key);

/** Returns what a command would accept. A late change is covered only if the command shows that it has been read. */
export const changesToAccept = (state: Differences, { seen }: Command): Change[] =>
  openChanges(state).filter((change) => isAcceptable(change) && (seen !== undefined || !isLate(change, state)));

export const acceptedDifferences = ({ accepted = [] }: Differences): AcceptedDifference[] =>
  accepted.flatMap(({ changes }) => changes.map(scopeOf));

const isInShadow = ({ steps, current }: ReleaseView): boolean => steps[current]?.kind === 'shadow';

/** Says why `accept` does not apply now, or returns undefined if it does. */
export function whyNotAcceptable(view: ReleaseView, command: Command): string | undefined {
  if (!isInShadow(view)) return 'no shadow step or replay is in progress, and an accept is not saved for later';
  const otherFailure = view.shadowPause?.otherFailure;
  if (otherFailure)
    return `only differences can be accepted, and the step has failed on something else: ${otherFailure}`;
  const open = openChanges(view);
  if (open.length === 0) {
    const isUndecided = view.shadow?.changes?.length;
    return isUndecided ? 'it is not yet known whether the differences are noise' : 'there is no difference to accept';
  }
  if (command.seen !== undefined && command.seen !== digestOf(open))
    return 'the differences have changed since that report; read it again';
  if (!open.some(isAcceptable))
    return 'too many fields differ to tell them from new ones; ignore some of them in the spec';
  const { length } = changesToAccept(view, command);
  if (length === 0)
    return `the differences appeared after the pause; read the report, and accept them as seen ${digestOf(open)}`;
  if (length + acceptedDifferences(view).length > MAX_ACCEPTED)
    return `a release can accept ${MAX_ACCEPTED} changes at most; ignore some of them in the spec`;
  return undefined;
}

export const canAccept = (view: ReleaseView): boolean =>
  !view.ending && !view.stop && whyNotAcceptable(view, { seen: digestOf(openChanges(view)) }) === undefined;

const titlesOf = (changes: Change[]): string[] => causesOf(changes).map(({ title }) => title);

/** Names the causes of some changes, for the audit trail. */
export function describeChanges(changes: Change[]): string {
  const titles = titlesOf(changes);
  const more = titles.length > MAX_NAMED ? `; and ${titles.length - MAX_NAMED} more` : '';
  return `${plural(titles.length, 'cause')} of differences (${titles.slice(0, MAX_NAMED).join('; ')}${more})`;
}

/** Fills in who sent a signal that did not say, once the audit trail has learned it from Temporal. */
export function acceptancesOf({ accepted = [], audit }: BaseReleaseState): Acceptance[] {
  return accepted.map((one) => {
    if (one.by !== UNKNOWN_SENDER) return one;
    return { ...one, by: audit.findLast(({ action, at }) => action === 'accept' && at <= one.at)?.by ?? one.by };
  });
}

/** Returns what a status says of the differences, or undefined if there have been none. */
export function differencesStatusOf(view: ReleaseView): DifferencesStatus | undefined {
  const open = openChanges(view);
  if (open.length === 0 && !view.accepted?.length) return undefined;
  return {
    open: titlesOf(open),
    acceptable: canAccept(view)
      ? { seen: digestOf(open), late: open.filter((one) => isLate(one, view)).map(titleOf) }
      : undefined,
    failedRelease: view.failedOnDifferences,
    accepted: acceptancesOf(view).map(({ changes, ...acceptance }) => ({ ...acceptance, causes: titlesOf(changes) })),
  };
}
