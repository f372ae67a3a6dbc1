// The ids and names that runs have in Temporal. Users' scripts and stored histories depend on every one of them.

export const DEFAULT_TASK_QUEUE = 'slipway';
/** Queued writes have a task queue of their own, so that a backlog of them never delays a release. */
export const writesTaskQueueOf = (taskQueue: string): string => `${taskQueue}-writes`;

const WORKFLOW_ID_PREFIX = 'slipway/';

/** The id of a service's release or drill. They share one id, so Temporal itself refuses a second owner. */
export const workflowIdOf = (service: string): string => WORKFLOW_ID_PREFIX + service;

export const waveIdOf = (service: string, wave: string): string => `${workflowIdOf(service)}/wave/${wave}`;

/** The entity workflows, which run until they are stopped, beside any release or drill of the service. */
export type EntityKind = 'monitor' | 'autoscale';
export const entityIdOf = (service: string, kind: EntityKind): string => `${workflowIdOf(service)}/${kind}`;

/** The id of a service's freeze or, without a service, of the freeze of all. No service's id can equal that one. */
export const freezeIdOf = (service?: string): string =>
  service ? `${workflowIdOf(service)}/freeze` : 'slipway-freeze';

/** The id of the workflow that remembers a service's last promotion, and reverts it on request. */
export const liveIdOf = (service: string): string => `${workflowIdOf(service)}/live`;

export const keepWarmIdOf = (service: string, release: string): string =>
  `${workflowIdOf(service)}/keep-warm/${release}`;

export const queueIdOf = (service: string): string => `${workflowIdOf(service)}/queue`;

/** The id of a waiting release begins with this, which tells it from the id of one that has started. */
export const QUEUED_PREFIX = 'queued-';
export const queuedIdOf = (service: string, id: string): string => `${queueIdOf(service)}/${id}`;

export const scheduleIdOf = (service: string, drill: string): string => `${workflowIdOf(service)}/drill/${drill}`;

export const SEARCH_ATTRIBUTES = {
  service: { name: 'SlipwayService', type: 'KEYWORD' },
  version: { name: 'SlipwayVersion', type: 'KEYWORD' },
  phase: { name: 'SlipwayPhase', type: 'KEYWORD' },
} as const;

/** The commands that steer a release, with their descriptions. Each is both a signal and an update. */
export const COMMANDS = {
  promote: 'Go to 100% now, skipping the gates that are left',
  approve: 'Release the approval that is waiting',
  accept: "Accept the shadow's present differences for this release, and go on",
  rollback: 'Send all traffic back to stable and end the release',
  pause: 'Stay at the present weight; the gate keeps judging',
  resume: 'Carry on after a pause',
  override: 'Let the weight rise during a freeze, or outside the schedule; it needs a reason',
  mirror: 'Set the percentage that the shadow step in progress copies',
} as const;
export type CommandName = keyof typeof COMMANDS;
export const COMMAND_NAMES = Object.keys(COMMANDS) as CommandName[];

/** The signal by which a scaler tells a release how many instances all of the traffic needs. */
export const NEED_SIGNAL = 'need';

/** The signals that Slipway's workflows send to one another. */
export const SIGNALS = {
  /** To a release: a freeze has begun or ended. */
  freezeChanged: 'freezeChanged',
  /** To a release: a newer version wants its place. */
  supersede: 'supersede',
  /** To a release that has been told to roll back: a revert waits for the service, so it must not linger. */
  preempt: 'preempt',
  /** To a release: a `noticeQueue` has given up one of its notices. */
  notNotified: 'notNotified',
  /** To a service's `liveVersion`. */
  promoted: 'promoted',
  claimed: 'claimed',
  /** To a service's `releaseQueue`. A `noticeQueue` takes the first too. */
  enqueue: 'enqueue',
  clear: 'clear',
} as const;

/** The types of failure that an activity reports and a workflow acts on. */
export const FAILURES = {
  lapsed: 'LeaseLapsed',
  refused: 'WriteRefused',
  drifted: 'RouteDrifted',
  conflict: 'Conflict',
  badInput: 'BadInput',
  unavailable: 'Unavailable',
} as const;

/** The failures which mean that the route is no longer as the release left it. */
export const SETBACKS = ['lapsed', 'refused', 'drifted'] as const;

/** Marks the error with which a worker declines a query that must simply be sent again (workflows/interceptors.ts). */
export const QUERY_RAN_AHEAD = 'queryRanAhead';
/** As a query's argument, this says that the run has closed, so that the worker has no reason to decline the query. */
export const RUN_IS_CLOSED = 'runIsClosed';
