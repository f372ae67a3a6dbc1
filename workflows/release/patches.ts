// Each function here guards a change to the commands that a release sends to Temporal. It returns false while a run
// replays history that was recorded before the change, and true from then on. Call one only where the paths differ,
// since it adds a marker to the history, and a worker of an earlier version cannot replay past that.
import { patched } from '@temporalio/workflow';

/** The candidate is judged during shifts, drains and the promotion too, and a wave's pass can expire. */
export const judgesToTheEnd = (): boolean => patched('judged-to-the-end');

/** Preflight runs the custom queries of a release that has only a shadow phase. */
export const checksSignalsInShadow = (): boolean => patched('signals-in-shadow');

/** A release that is paused before its first step renews its lease. */
export const renewsLeaseBeforeFirstStep = (): boolean => patched('lease-renewed-before-first-step');

/** The leader of waves keeps a pause of its own, which holds the next wave back. */
export const leaderHoldsNextWave = (): boolean => patched('leader-holds-next-wave');

/** The leader of waves asks the guard of a terminated wave what became of its traffic. */
export const confirmsTerminatedWave = (): boolean => patched('terminated-wave-is-confirmed');

/** A recovery from a lapsed lease starts again if a drift interrupts it. */
export const resumesRecoveryAfterDrift = (): boolean => patched('recovery-resumed-after-drift');

/** The evidence is compressed, and windows that change nothing are left to a watch. */
export const compressesAndWatches = (): boolean => patched('windows-compressed-and-watched');

/** After a rollback from a high weight, stable's minimum stays raised for some minutes. */
export const holdsFloorAfterRollback = (): boolean => patched('floor-held-after-rollback');

/** A promotion is written a second time once it is final. */
export const marksPromotionFinal = (): boolean => patched('promotion-marked-final');

/** A release reads the freezes before it starts, and before each rise of its weight. */
export const keepsToFreezes = (): boolean => patched('keeps-to-freezes');

/** A release tells its service's `liveVersion` of its claim and of its promotion. */
export const remembersPromotions = (): boolean => patched('promotions-remembered');

/** Preflight estimates the time of each step. */
export const estimatesSteps = (): boolean => patched('steps-estimated');

/** A release that a `start` webhook or an alert refuses after its claim ends as not started. */
export const refusalIsNotStarted = (): boolean => patched('refusal-is-not-started');

/** The signal `accept` is a command. Before, it was ignored as unknown, and its sender was not looked up. */
export const takesAccept = (): boolean => patched('accept-is-a-command');

/** A wave tells its leader when the shadow's differences change. */
export const reportsDifferencesToLeader = (): boolean => patched('differences-reported-to-leader');
