// Sends saved requests to stable and to the candidate. A `Mirror` makes the copy, and counts and compares both replies,
// just as it does for a user's request.
import type { IncomingMessage } from 'node:http';
import { type CountedStatus, GRAPHQL_ERROR, grpcStatus, isServerError } from '../../common/statuses.js';
import type { ReplayProgress } from '../../spec/admin-api/mirrors.js';
import type { RouteEdits } from '../edits/route-edits.js';
import type { TlsClientOptions } from '../http-client/dialer.js';
import { headerPairs } from '../http-client/headers.js';
import type { RequestCopy } from '../mirror/copy.js';
import type { Mirror } from '../mirror/mirror.js';
import { ownRequest, type UpstreamRequest } from '../proxy/upstream-request.js';
import { Upstream } from '../routing/upstream.js';
import { pathOf, type RequestSet, type SavedRequest } from './request-set.js';
import { addAnswer, noStrain, type Strain } from './strain.js';

/** The rate begins here, and rises with each answer, so that stable is first timed at ease. */
const FIRST_RATE = 2;
const RATE_PER_ANSWER = 0.25;
/** A replay that goes on for longer, as in a pause, has all the evidence that it can get. It slows to this rate. */
const ENOUGH = { answers: 20_000, rate: 1 };
const CHECK_USERS_EVERY_MS = 10_000;
const MIN_USER_ERRORS = 5;

/** What a replay has done so far. It is plain data, so that a worker can carry it from one window to the next. */
export interface ReplayState {
  turns: number;
  replayed: number;
  /** The ids of the requests that stable has answered, and of those that it refused or failed at their first try. */
  answered: number[];
  unusable: number[];
  strain: Strain;
  stopped?: string;
}

export interface ReplayContext {
  requests(): RequestSet;
  stableOrigins(): string[];
  tlsOptions(): TlsClientOptions;
  /** Returns the route's edits. A saved request has its edited headers, but still the client's path. */
  edits?(): RouteEdits | undefined;
  /** Returns how many of users' own requests stable has served so far, and how many of them failed. */
  userCounts?(): { requests: number; errors: number };
}

/** gRPC's codes 16 and 7 are UNAUTHENTICATED and PERMISSION_DENIED. */
const REFUSALS: CountedStatus[] = [401, 403, grpcStatus('16'), grpcStatus('7')];

/** Such a reply says nothing of the version: the request's credentials have expired, or stable cannot serve it. */
const isUnusable = (status: CountedStatus): boolean => REFUSALS.includes(status) || isServerError(status);

function asUpstreamRequest({ method, target, operation, body }: SavedRequest, headers: string[]): UpstreamRequest {
  const byName = Object.fromEntries(headerPairs(headers).map(([name, value]) => [name.toLowerCase(), value]));
  // A mirror reads only these two fields of a client's request.
  const incoming = { method, headers: byName } as IncomingMessage;
  return ownRequest({ incoming, method, target, path: pathOf(target), operation, body });
}

export class Replayer {
  readonly #upstreams = new Map<string, Upstream>();
  readonly #answered: Set<number>;
  readonly #unusable: Set<number>;
  readonly #state: ReplayState;
  #maxRate = 0;
  #timer: NodeJS.Timeout | undefined;
  #users: { at: number; requests: number; errors: number } | undefined;

  constructor(
    private readonly mirror: Mirror,
    private readonly context: ReplayContext,
    state: ReplayState = { turns: 0, replayed: 0, answered: [], unusable: [], strain: noStrain() },
  ) {
    this.#state = state;
    this.#answered = new Set(state.answered);
    this.#unusable = new Set(state.unusable);
  }

  get state(): ReplayState {
    return { ...this.#state, answered: [...this.#answered], unusable: [...this.#unusable] };
  }

  get progress(): ReplayProgress {
    const { replayed, stopped } = this.#state;
    return { replayed, distinct: this.#answered.size, stopped };
  }

  /** Starts or carries on, at up to `maxRate` requests a second. A replay that stable has suffered from stays stopped. */
  run(maxRate: number): void {
    this.#maxRate = maxRate;
    if (!this.#timer) this.#scheduleNext();
  }

  /** Ends the replay for good. */
  stop(reason: string): void {
    this.#state.stopped ??= reason;
  }

  pause(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  close(): void {
    this.pause();
    for (const { pool } of this.#upstreams.values()) pool.destroy();
  }

  #scheduleNext(): void {
    const { replayed, stopped } = this.#state;
    if (stopped) return;
    const wanted = replayed < ENOUGH.answers ? FIRST_RATE + RATE_PER_ANSWER * replayed : ENOUGH.rate;
    const onDue = (): void => {
      this.#checkUsers();
      if (!this.#state.stopped) this.#sendNext();
      this.#scheduleNext();
    };
    this.#timer = setTimeout(onDue, Math.ceil(1000 / Math.min(this.#maxRate, wanted))).unref();
  }

  /** The endpoints take turns, and so do the requests of each. */
  #sendNext(): void {
    const endpoints = this.context
      .requests()
      .byEndpoint()
      .map(([name, all]) => ({ name, requests: all.filter(({ id }) => !this.#unusable.has(id)) }))
      .filter(({ requests }) => requests.length > 0);
    // A request that the settings leave out gives its turn to the next endpoint.
    for (let tries = 0; tries < endpoints.length; tries++) {
      const turn = this.#state.turns++;
      const { name, requests } = endpoints[turn % endpoints.length] as (typeof endpoints)[number];
      const round = Math.floor(turn / endpoints.length);
      if (this.#send(name, requests[round % requests.length] as SavedRequest) !== 'left-out') return;
    }
  }

  #send(endpoint: string, saved: SavedRequest): 'sent' | 'busy' | 'left-out' {
    const headers = this.mirror.withAddedHeaders(saved.headers);
    const request = { ...asUpstreamRequest(saved, headers), edits: this.context.edits?.() };
    if (!this.mirror.selects({ request, headers })) return 'left-out';
    const upstream = this.#anyStable();
    const copy = upstream && this.mirror.copy({ request, headers, upstream, onStable: true });
    if (!copy) return 'busy';

    copy.startWithOriginal(this.mirror.headersFor(copy), () => this.#record(endpoint, saved.id, copy));
    return 'sent';
  }

  #record(endpoint: string, id: number, { primary }: RequestCopy): void {
    // A reply with no status had not begun when the copy timed out.
    const status = primary.outcome || 504;
    this.#state.replayed++;
    if (!isUnusable(status)) this.#answered.add(id);
    else if (!this.#answered.has(id)) this.#unusable.add(id);
    // A query that has only ever had errors may be refused as a 403 is, which is no sign of strain.
    const isRefusal = status === GRAPHQL_ERROR && !this.#answered.has(id);
    this.#state.stopped ??= addAnswer(this.#state.strain, endpoint, {
      status: isRefusal ? 403 : status,
      ms: primary.ms,
    });
  }

  /** Stops the replay if most of the users' own requests fail, whatever the cause. */
  #checkUsers(): void {
    const before = this.#users;
    const at = performance.now();
    const now = !before || at - before.at >= CHECK_USERS_EVERY_MS ? this.context.userCounts?.() : undefined;
    if (!now) return;
    this.#users = { at, ...now };
    const errors = now.errors - (before ?? now).errors;
    const requests = now.requests - (before ?? now).requests;
    if (errors >= MIN_USER_ERRORS && 2 * errors >= requests)
      this.#state.stopped ??= `stable failed ${errors} of its users' last ${requests} requests`;
  }

  /** The replay has connections of its own, so that no user's request waits for one. */
  #anyStable(): Upstream | undefined {
    const origins = this.context.stableOrigins();
    const origin = origins[Math.floor(Math.random() * origins.length)];
    if (origin === undefined) return undefined;
    const upstream = this.#upstreams.get(origin) ?? new Upstream(origin, this.context.tlsOptions());
    this.#upstreams.set(origin, upstream);
    return upstream;
  }
}
