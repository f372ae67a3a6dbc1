// What goes into each notifier's queue, and how long the queue tries each delivery.
import { UNIT_MS } from '../common/format.js';
import { fnv1a } from '../common/hash.js';
import type { Notifier } from '../spec/service/webhooks.js';
import { matchesSubscription, type Notice, type NoticeContext, type RunAddress } from './events.js';
import { workflowIdOf } from './names.js';
import { alertOpenedBy, alertsResolvedBy, type ResolvedAlerts } from './notice-alerts.js';

/** One thing to tell one notifier: a notice, or that some alerts are resolved. Temporal stores all of these keys. */
export type Delivery = {
  notifier: Notifier;
  /** When it was queued, in epoch milliseconds. */
  at: number;
  /** The run to tell if the delivery is given up. */
  sender?: RunAddress;
} & ({ notice: Notice; context: NoticeContext } | { resolves: string[] });

/** The deliveries that one event makes for one queue. There is at least one. */
export type Batch = [Delivery, ...Delivery[]];

/** The first detail of a failure whose second is the wait that the receiver asked for, in milliseconds. */
export const RETRY_AFTER_DETAIL = 'retry-after';

/** This keeps the queue well within Temporal's limit on the input of a run. */
export const MAX_QUEUED = 150;
const MIN_ATTEMPTS = 3;
const MAX_BACKOFF_MS = UNIT_MS.m;
const MAX_REQUESTED_WAIT_MS = UNIT_MS.h;
const MAX_AGE_MS = { aheadOfAlert: 5 * UNIT_MS.m, aheadOfOthers: UNIT_MS.h, otherwise: UNIT_MS.d };

const destinationOf = ({ on: _on, ...destination }: Notifier): string => JSON.stringify(destination);

/** Merges the entries that have one destination, since they share a queue. */
function byDestination(notifiers: Notifier[]): Notifier[] {
  const merged = new Map<string, Notifier>();
  for (const notifier of notifiers) {
    const earlier = merged.get(destinationOf(notifier))?.on ?? [];
    merged.set(destinationOf(notifier), { ...notifier, on: [...earlier, ...notifier.on] });
  }
  return [...merged.values()];
}

/** Returns a batch for each notifier that subscribes to the notice, or to an alert that is resolved. */
export function batchesFor(
  notifiers: Notifier[],
  news: { notice: Notice; context: NoticeContext } | { resolved: ResolvedAlerts },
  common: Pick<Delivery, 'at' | 'sender'>,
): Batch[] {
  const resolved = 'resolved' in news ? news.resolved : alertsResolvedBy(news.notice, news.context);
  const batches = byDestination(notifiers).map((notifier): Delivery[] => [
    // A resolution has no sender, because the notice that follows it reports the same failure.
    ...(resolved && notifier.on.includes(resolved.openedBy)
      ? [{ notifier, at: common.at, resolves: resolved.keys }]
      : []),
    ...('notice' in news && notifier.on.some((name) => matchesSubscription(news.notice, name))
      ? [{ notifier, ...common, ...news }]
      : []),
  ]);
  return batches.filter((batch): batch is Batch => batch.length > 0);
}

/** The key that selects the notifier's adapter. */
export const keyOfNotifier = (notifier: Notifier): string => Object.keys(notifier).find((key) => key !== 'on') ?? '';

/** Returns the workflow id of a notifier's queue. Stored histories hold it, so it may never change. */
export const noticeQueueIdOf = (service: string, notifier: Notifier): string =>
  `${workflowIdOf(service)}/notices/${keyOfNotifier(notifier)}-${fnv1a(destinationOf(notifier)).toString(16).padStart(8, '0')}`;

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null;

function isDelivery(value: unknown): value is Delivery {
  if (!isObject(value) || !isObject(value.notifier) || typeof value.at !== 'number') return false;
  if (!('notice' in value)) return Array.isArray(value.resolves);
  return isObject(value.notice) && isObject(value.context) && isObject(value.context.run);
}

/** Reads deliveries from any payload, since the web UI lets a person send one. */
export const deliveriesIn = (payload: unknown): Delivery[] =>
  Array.isArray(payload) ? payload.filter(isDelivery) : [];

export const describeDelivery = (delivery: Delivery): string =>
  'notice' in delivery ? `the notice "${delivery.notice.event}"` : 'the resolution of an alert';

const opensAlert = (delivery: Delivery): boolean =>
  'notice' in delivery && alertOpenedBy(delivery.notice, delivery.context) !== undefined;

const concernsAlert = (delivery: Delivery): boolean => 'resolves' in delivery || opensAlert(delivery);

/**
 * Returns the index of the waiting delivery that a full queue drops. That is the oldest which neither opens nor resolves
 * an alert or, if there is none, the oldest of all.
 */
export const indexToDrop = (waiting: Delivery[]): number =>
  Math.max(
    0,
    waiting.findIndex((one) => !concernsAlert(one)),
  );

/** The last delivery is tried longest, because it holds up nothing, and leaves the receiver with the final state. */
function maxAgeMs(delivery: Delivery, waiting: Delivery[]): number {
  if (concernsAlert(delivery) || waiting.length === 0) return MAX_AGE_MS.otherwise;
  return waiting.some(opensAlert) ? MAX_AGE_MS.aheadOfAlert : MAX_AGE_MS.aheadOfOthers;
}

export interface FailedAttempt {
  /** How many attempts there have been, with this one. */
  attempts: number;
  now: number;
  /** Set if a retry would not mend it. */
  isFinal: boolean;
  requestedWaitMs?: number;
}

/** Decides what follows a failed attempt. A wait that the receiver asked for also holds for the next delivery. */
export function afterFailure(
  delivery: Delivery,
  waiting: Delivery[],
  { attempts, now, isFinal, requestedWaitMs = 0 }: FailedAttempt,
): { givesUp: boolean; waitMs: number } {
  // A delivery gets a few attempts however old it is, since it may have aged while no worker was running.
  const givesUp = isFinal || (attempts >= MIN_ATTEMPTS && now - delivery.at >= maxAgeMs(delivery, waiting));
  const backoffMs = givesUp ? 0 : Math.min(MAX_BACKOFF_MS, 1000 * 2 ** (attempts - 1));
  return { givesUp, waitMs: Math.max(backoffMs, Math.min(MAX_REQUESTED_WAIT_MS, requestedWaitMs)) };
}
