import type { IncomingMessage } from 'node:http';
import type { Log } from '../../common/node/logger.js';
import { compareFences } from '../../runs/fence.js';
import type { RouteCounts, RouteView, Slot, Split } from '../../spec/admin-api/routes.js';
import type { RouteConfig } from '../../spec/gateway/config.js';
import { type Policy, policyOf } from '../../spec/gateway/policies.js';
import type { Environment } from '../../spec/parse/secrets.js';
import { CACHE_RESULTS, RouteCache } from '../cache/cache.js';
import type { Shelves } from '../cache/store.js';
import type { Hub } from '../cluster/shared-state-host.js';
import { Naming } from '../endpoints/current-table.js';
import { Counter } from '../metrics/counter.js';
import { Replies, Series } from '../metrics/request-stats.js';
import type { Comparer } from '../mirror/body-comparer.js';
import { Mirrors } from '../mirror/mirrors.js';
import type { Setup } from '../resolved-config.js';
import { leaseLeft, stableSlot } from '../state/fencing.js';
import type { RouteRecord } from '../state/store.js';
import { pemOf, trustOf } from '../tls.js';
import { type Assignment, byChance, compileAssigner, TO_STABLE } from './assignment.js';
import { Faults } from './fault-injection.js';
import { Instances } from './instances.js';
import { compileMatch, type Matcher } from './match.js';
import { Rotation, retryOf, Side } from './side.js';
import type { Upstream } from './upstream.js';

const COMPLAIN_EVERY_MS = 5000;

export interface RouteContext {
  log: Log;
  env: Environment;
  hub: Hub;
  store: Shelves;
  comparer: Comparer;
  /** Only the process that leads has it. That one checks health, logs each change, and is to tell the others. */
  onChange?(route: Route): void;
}

/** All that another process needs to serve a route alike. */
export interface RouteState {
  record: RouteRecord | undefined;
  /** For its mirror, which is not in the record. */
  write: Split | undefined;
  unhealthy: string[];
}

/** A route as it serves traffic now: its two sides, and the weight between them. */
export class Route {
  readonly stable = new Side('stable');
  readonly candidate = new Side('candidate');
  /** The upstreams of its fallback. */
  readonly spares = new Rotation();
  readonly hub: Hub;
  readonly instances: Instances;
  readonly mirrors: Mirrors;
  readonly faults: Faults;
  readonly replies = new Replies();
  readonly refusals = new Counter(['breaker', 'bulkhead', 'rate-limit', 'queue'] as const);
  readonly cacheResults = new Counter(CACHE_RESULTS);
  matches!: Matcher;
  policy: Policy = {};
  /** How long an attempt may take to start its reply. */
  timeLimit = 0;
  cache: RouteCache | undefined;
  weight = 0;
  /** Whether a release holds it. */
  leased = false;
  /** Requests that were refused for having no time left. */
  spent = 0;
  record: RouteRecord | undefined;
  readonly #series = new Series(this.stable.tally, this.candidate.tally);
  readonly #naming = new Naming();
  readonly #announce: Log;
  #write: Split | undefined;
  #pem: string;
  #assigner = byChance;
  #leaseTimer: NodeJS.Timeout | undefined;
  #complainedAt = -Infinity;

  constructor(
    public config: RouteConfig,
    setup: Setup,
    private readonly context: RouteContext,
  ) {
    const { stable, candidate } = this;
    const has = (side: Side, origin: string): boolean =>
      side.upstreams.some((one) => one.origin === origin) || side.backups.some((one) => one.origin === origin);
    this.hub = context.hub;
    this.#announce = context.onChange ? context.log : () => undefined;
    this.#pem = pemOf(config.tls, setup.files);
    this.faults = new Faults(config.name, this.#announce);
    this.instances = new Instances(trustOf(config.tls, setup.files), this.faults, (upstream, problem) =>
      this.#onHealthChange(upstream, problem),
    );
    this.mirrors = new Mirrors({
      stable,
      comparer: context.comparer,
      processes: setup.processes,
      trust: () => this.instances.trust,
      isLive: (origin) => has(stable, origin) || (this.leased && has(candidate, origin)),
    });
    this.configure(config, setup);
  }

  /** Counts, connections and whatever a release or a drill has set are kept. */
  configure(config: RouteConfig, { config: { policies }, files, processes }: Setup): void {
    const [before, pem] = [this.policy, pemOf(config.tls, files)];
    this.config = config;
    this.matches = compileMatch(config.match);
    this.policy = policyOf(policies, config.policy);
    this.timeLimit = Math.min(config.timeout, this.policy.timeLimit ?? Infinity);
    if (JSON.stringify(before.retry) !== JSON.stringify(this.policy.retry)) {
      for (const side of [this.stable, this.candidate]) side.retry = retryOf(this.policy, processes);
    }
    if (pem !== this.#pem) {
      this.#pem = pem;
      this.instances.retrust(trustOf(config.tls, files));
      for (const mirror of this.mirrors.all) mirror.retrust();
    }
    this.cache = config.cache && new RouteCache(this, config.cache, this.context.store, processes);
    this.mirrors.configure(config.mirror, this.context.env);
    const { slot } = this.stable;
    this.#connect();
    if (slot !== this.stable.slot) this.#series.restart();
    this.#countParts();
  }

  assign(request: IncomingMessage): Assignment {
    return this.weight > 0 ? this.#assigner(request, this.weight) : TO_STABLE;
  }

  /** Puts a record into effect, unless a later one already is. */
  adopt(record: RouteRecord): void {
    const order = this.record ? compareFences(record.fence, this.record.fence) : 1;
    const renewed = (record.candidate?.expiresAt ?? 0) > (this.record?.candidate?.expiresAt ?? 0);
    if (order < 0 || (order === 0 && !renewed)) return;
    this.record = record;
    this.#startLease();
    if (order > 0) {
      this.#write = undefined;
      this.#connect();
      this.#assigner = compileAssigner(record.fence.owner, record.candidate?.sticky, record.candidate?.target);
      this.#series.restart();
      this.mirrors.suspend(record.candidate?.weight === 0 ? record.fence.owner : undefined);
      const { stable, candidate, weight } = this.view();
      this.#announce('info', 'split in effect', {
        route: this.config.name,
        by: record.holder,
        stable,
        candidate,
        weight,
      });
    }
    this.context.onChange?.(this);
  }

  /** Replaces the record with one that means the same for traffic. */
  amend(record: RouteRecord): void {
    this.record = record;
    this.context.onChange?.(this);
  }

  /** Sets the mirror that an accepted write asks for, unless a later write or a lapse has overtaken it. */
  mirrorFor(write: Split): void {
    if (!this.leased || !this.record || compareFences(write.fence, this.record.fence) !== 0) return;
    this.mirrors.apply(write);
    this.#countParts();
    this.#write = write;
    this.context.onChange?.(this);
  }

  state(): RouteState {
    return { record: this.record, write: this.#write, unhealthy: this.instances.unhealthy };
  }

  /** Does as the process that leads has done. */
  follow({ record, write, unhealthy }: RouteState): void {
    if (record) this.adopt(record);
    this.record = record;
    if (write) this.mirrorFor(write);
    this.instances.unhealthy = unhealthy;
    for (const rotation of [this.stable, this.candidate, this.spares]) rotation.rotate();
  }

  view(): RouteView {
    const { record } = this;
    return {
      route: this.config.name,
      fence: record?.fence ?? null,
      holder: record?.holder ?? null,
      stable: stableSlot(record, this.config.upstream, Date.now()),
      candidate: record?.candidate ? { version: record.candidate.version, upstream: record.candidate.upstream } : null,
      weight: this.weight,
      mirroring: this.mirrors.ofRelease?.percent ?? 0,
      endpointLimit: this.config.endpoints.limit,
      leaseLeftMs: leaseLeft(record, Date.now()),
      inFlight: this.instances.inFlight(),
    };
  }

  counts(withParts: boolean): RouteCounts {
    return this.#series.counts(withParts);
  }

  recount(): void {
    this.#series.restart();
    this.mirrors.ofRelease?.recount();
  }

  /** Says why an attempt failed, now and then: a client's 502 does not. */
  complain({ origin }: Upstream, cause: string): void {
    const now = performance.now();
    if (now - this.#complainedAt < COMPLAIN_EVERY_MS) return;
    this.#complainedAt = now;
    this.context.log('warn', 'an upstream failed', { route: this.config.name, upstream: origin, cause });
  }

  /** Open requests finish, unless they are `cut`. */
  close(cut: boolean): void {
    clearTimeout(this.#leaseTimer);
    this.instances.close(cut);
    this.mirrors.close();
  }

  #onHealthChange({ origin, healthy }: Upstream, problem: string | undefined): void {
    const { unhealthy } = this.instances;
    this.stable.rotate();
    this.context.onChange?.(this);
    for (const fault of this.faults.active) {
      if (fault.order.targets.every((target) => unhealthy.includes(target))) fault.noteDetected();
    }
    const serving = this.stable.serving.map((upstream) => upstream.origin);
    const fields = { route: this.config.name, upstream: origin, problem, serving };
    this.#announce(healthy ? 'info' : 'warn', `instance is ${healthy ? 'healthy' : 'unhealthy'}`, fields);
  }

  #countParts(): void {
    const table = this.#naming.tableFor(this.config.endpoints, this.leased ? this.record : undefined);
    this.#series.countBy(table);
    this.mirrors.ofRelease?.countBy(table);
  }

  #startLease(): void {
    clearTimeout(this.#leaseTimer);
    const left = leaseLeft(this.record, Date.now());
    this.weight = left ? (this.record?.candidate?.weight ?? 0) : 0;
    this.leased = Boolean(left);
    this.#countParts();
    if (!left) {
      this.mirrors.suspend(left === 0 ? this.record?.fence.owner : undefined);
      return;
    }
    this.#leaseTimer = setTimeout(() => {
      // The timer may run ahead of the wall clock, and the weight must agree with what a writer is told.
      this.#startLease();
      if (leaseLeft(this.record, Date.now())) return;
      this.#connect();
      this.#announce('warn', 'lease lapsed; all traffic is on stable', {
        route: this.config.name,
        of: this.record?.holder,
      });
    }, left);
  }

  #connect(): void {
    const { stable, candidate, spares, instances, config, record } = this;
    const at = (origin: string): Upstream => instances.at(origin, config.weights[origin]);
    const seat = (side: Side, slot: Slot | null | undefined, release: string | undefined): Upstream[] => {
      side.upstreams = slot?.upstream.map(at) ?? [];
      side.slot = JSON.stringify([slot?.version, slot?.upstream.toSorted()]);
      side.release = release;
      return side.upstreams;
    };
    const taken = [
      ...seat(
        stable,
        stableSlot(record, config.upstream, Date.now()),
        record?.candidate ? undefined : record?.fence.owner,
      ),
      ...seat(candidate, record?.candidate, record?.fence.owner),
    ];
    // A backup or a spare that a release has made its candidate no longer runs the version that it did.
    stable.backups = config.backup.map(at).filter((upstream) => !taken.includes(upstream));
    spares.upstreams = (this.policy.fallback?.upstream ?? [])
      .map(at)
      .filter((one) => !candidate.upstreams.includes(one));
    // The candidate is not checked: taking a bad instance out would hide it from the gate.
    instances.check([...stable.upstreams, ...stable.backups], this.context.onChange && config.health);
    for (const rotation of [stable, candidate, spares]) rotation.rotate();
    instances.keepOnly([...taken, ...stable.backups, ...spares.upstreams]);
  }
}
