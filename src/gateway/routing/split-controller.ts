import type { Log } from '../../common/node/logger.js';
import { compareFences } from '../../runs/fence.js';
import type { RouteView, Split } from '../../spec/admin-api/routes.js';
import type { RouteConfig } from '../../spec/gateway/config.js';
import { CurrentEndpointTable } from '../metrics/current-table.js';
import type { RouteStats } from '../metrics/route-stats.js';
import type { RouteMirrors } from '../mirror/mirrors.js';
import { leaseLeft, stableSlot } from '../state/fencing.js';
import type { SplitRecord } from '../state/store.js';
import { type Assigner, compileAssigner } from './assignment.js';
import type { RouteInstances } from './instances.js';
import { LeaseTimer } from './lease-timer.js';
import type { RouteSide } from './side.js';

/** The parts of a route that a release's record sets or affects. */
export interface SplitTarget {
  readonly config: RouteConfig;
  readonly stable: RouteSide;
  readonly instances: RouteInstances;
  readonly mirrors: RouteMirrors;
  readonly stats: RouteStats;
  /** The percentage of requests that go to the candidate. It is 0 unless `leased`. */
  weight: number;
  /** Whether any request may go to the candidate: by its weight, or as a preview at a weight of 0. */
  usesCandidate: boolean;
  /** Whether a release holds the route, with a lease that has not lapsed. */
  leased: boolean;
  assigner: Assigner;
}

/**
 * Keeps a route in line with its record, the last write that it accepted from a release: the instances of each side,
 * the weight between them, and the release's mirror. If the release's lease lapses, all traffic goes back to stable.
 */
export class SplitController {
  record: SplitRecord | undefined;
  /** The write that set the release's mirror. The record has no mirror, because a mirror's headers may hold secrets. */
  mirrorWrite: Split | undefined;
  readonly #leaseTimer = new LeaseTimer(() => this.#onLeaseLapsed());
  readonly #endpoints = new CurrentEndpointTable();

  constructor(
    private readonly route: SplitTarget,
    private readonly log: Log,
    private readonly onChange: () => void,
  ) {}

  /** Puts a record into effect, unless a later one already is. One with the same fence can only extend the lease. */
  apply(record: SplitRecord): void {
    const order = this.record ? compareFences(record.fence, this.record.fence) : 1;
    const extendsLease = (record.candidate?.expiresAt ?? 0) > (this.record?.candidate?.expiresAt ?? 0);
    if (order < 0 || (order === 0 && !extendsLease)) return;
    this.record = record;
    this.#applyLease();
    if (order > 0) this.#applyNewSplit(record);
    this.onChange();
  }

  /** Replaces the record with one that means the same for traffic. */
  amend(record: SplitRecord): void {
    this.record = record;
    this.onChange();
  }

  /** Sets the mirror that an accepted write asks for, unless a later write or a lapse has overtaken that write. */
  applyMirror(write: Split): void {
    if (!this.route.leased || !this.record || compareFences(write.fence, this.record.fence) !== 0) return;
    this.route.mirrors.apply(write);
    this.#updateEndpointTable();
    this.mirrorWrite = write;
    this.onChange();
  }

  /** Applies the record again under a new config, which may name other instances. */
  onConfigChanged(): void {
    const { stable, instances, stats } = this.route;
    const versionBefore = stable.versionKey;
    instances.assignUpstreams(this.record);
    if (stable.versionKey !== versionBefore) stats.series.restart();
    this.#updateEndpointTable();
  }

  /** Describes the split for the admin API, as this process sees it. */
  view(): RouteView {
    const { record } = this;
    const { config, weight, mirrors, instances } = this.route;
    return {
      route: config.name,
      fence: record?.fence ?? null,
      holder: record?.holder ?? null,
      stable: stableSlot(record, config.upstream, Date.now()),
      candidate: record?.candidate ? { version: record.candidate.version, upstream: record.candidate.upstream } : null,
      weight,
      mirroring: mirrors.releaseMirror?.percent ?? 0,
      endpointLimit: config.endpoints.limit,
      features: ['preview', ...(config.sample ? ['replay'] : []), ...(config.protocol === 'http2' ? ['grpc'] : [])],
      leaseLeftMs: leaseLeft(record, Date.now()),
      inFlight: instances.inFlight(),
    };
  }

  close(): void {
    this.#leaseTimer.stop();
  }

  #applyNewSplit(record: SplitRecord): void {
    const { route } = this;
    const { owner } = record.fence;
    this.mirrorWrite = undefined;
    route.instances.assignUpstreams(record);
    route.assigner = compileAssigner(owner, record.candidate?.sticky, record.candidate?.target);
    route.stats.series.restart();
    // At weight 0 the release may still be shadowing, so its mirror keeps what it has learned until `applyMirror`.
    route.mirrors.suspend(record.candidate?.weight === 0 ? owner : undefined);
    const { stable, candidate, weight } = this.view();
    this.log('info', 'split in effect', { route: route.config.name, by: record.holder, stable, candidate, weight });
  }

  /** Gives the candidate its weight for as long as the lease lasts. */
  #applyLease(): void {
    const { route, record } = this;
    const leftMs = leaseLeft(record, Date.now());
    const candidate = leftMs ? record?.candidate : undefined;
    route.weight = candidate?.weight ?? 0;
    route.usesCandidate = route.weight > 0 || candidate?.target !== undefined;
    route.leased = Boolean(candidate);
    this.#updateEndpointTable();
    if (candidate) {
      this.#leaseTimer.start(candidate.expiresAt);
    } else {
      this.#leaseTimer.stop();
      // A release whose lease has lapsed may come back, so its mirror keeps what it has learned.
      route.mirrors.suspend(leftMs === 0 ? record?.fence.owner : undefined);
    }
  }

  #onLeaseLapsed(): void {
    const { route, record } = this;
    this.#applyLease();
    route.instances.assignUpstreams(record);
    this.log('warn', 'lease lapsed; all traffic is on stable', { route: route.config.name, of: record?.holder });
  }

  /** Requests are counted by endpoint and by instance only while a release holds the route. */
  #updateEndpointTable(): void {
    const { config, leased, stats, mirrors } = this.route;
    const table = this.#endpoints.tableFor(config.endpoints, leased ? this.record : undefined);
    stats.series.useEndpointTable(table);
    mirrors.releaseMirror?.useEndpointTable(table);
  }
}
