import { sum } from '../../common/lists.js';
import { isServerError } from '../../common/statuses.js';
import type { ShadowView } from '../../spec/admin-api/mirrors.js';
import type { Split } from '../../spec/admin-api/routes.js';
import type { RouteConfig } from '../../spec/gateway/config.js';
import { type Environment, readSecret } from '../../spec/parse/secrets.js';
import { Replayer } from '../replay/replayer.js';
import type { RequestSample } from '../replay/sample.js';
import type { RequestCopy } from './copy.js';
import { ShadowCounts } from './counts.js';
import type { LoadedSchema } from './grpc/load-schema.js';
import { StableSchema } from './grpc/stable-schema.js';
import { Mirror } from './mirror.js';
import type { MirrorContext, PrimaryRequest } from './types.js';

/** Counts outlive a release's mirror, since a scrape may come later. Beyond this many instances, the oldest go. */
const MAX_COUNTED_INSTANCES = 256;

export interface MirrorView {
  upstream: string[];
  percent: number;
  /** Whether the mirror is from the config, rather than from a release. */
  standing: boolean;
  view: ShadowView;
}

/**
 * The mirrors of one route: those in the config, and that of a release. A release's mirror is kept in memory only,
 * because its headers may hold secrets. After a restart, the next renewal of the lease brings it back.
 */
export class RouteMirrors {
  readonly counts = new Map<string, ShadowCounts>();
  #release: { mirror: Mirror; replayer?: Replayer; identity: string; owner: string; sequence: number } | undefined;
  /** Each is kept with its settings, so that a reload keeps what an unchanged mirror has learned. */
  #configured: { settings: string; mirror: Mirror }[] = [];
  #all: Mirror[] = [];
  readonly #context: MirrorContext;

  /** `context.isLive` is used for the config's mirrors, which must skip both stable and a release's candidate. */
  constructor(
    context: Omit<MirrorContext, 'countsFor'>,
    private readonly sample: RequestSample,
  ) {
    this.#context = { ...context, countsFor: (origin) => this.#countsFor(origin) };
  }

  configure(wanted: RouteConfig['mirror'] = [], env: Environment): void {
    const before = [...this.#configured];
    this.#configured = wanted.map(({ upstream, percent, ...rest }) => {
      const settings = JSON.stringify([upstream, rest]);
      const same = before.findIndex((one) => one.settings === settings);
      const headers = Object.entries(rest.headers).map(([name, value]) => [
        name,
        typeof value === 'string' ? value : readSecret(value, env),
      ]);
      const mirror =
        (same < 0 ? undefined : before.splice(same, 1)[0]?.mirror) ??
        new Mirror(upstream, { ...rest, headers: Object.fromEntries(headers) }, this.#context);
      mirror.percent = percent;
      return { settings, mirror };
    });
    for (const { mirror } of before) mirror.close();
    this.#updateAll();
  }

  get isActive(): boolean {
    return this.#all.length > 0;
  }

  get releaseMirror(): Mirror | undefined {
    return this.#release?.mirror;
  }

  /** Returns what the release's mirror has found, and how far its replay has come. */
  releaseView(): ShadowView | undefined {
    return this.#release && { ...this.#release.mirror.view(), replay: this.#release.replayer?.progress };
  }

  get all(): readonly Mirror[] {
    return this.#all;
  }

  /** Reads stable's gRPC schema as a mirror with these headers would. */
  readSchema(headers: Record<string, string>): Promise<LoadedSchema> {
    return new StableSchema(this.#context, headers).settled();
  }

  /** Offers a request to each mirror, and returns the copies that they make. */
  offer(primaryRequest: PrimaryRequest): RequestCopy[] {
    const copies: RequestCopy[] = [];
    for (const mirror of this.#all) {
      const copy = mirror.offer(primaryRequest);
      if (copy) copies.push(copy);
    }
    return copies;
  }

  /** Starts, updates or ends the release's mirror, as a write that has just taken effect asks. */
  apply({ fence: { owner, sequence }, candidate, mirror: order }: Split): void {
    const identity = JSON.stringify([owner, candidate?.upstream, order?.settings, order?.replayRate !== undefined]);
    if (this.#release?.identity !== identity) this.#endRelease();
    if (!candidate || !order) return;
    const { stable } = this.#context;
    const isLive = (origin: string): boolean => stable.upstreams.some((upstream) => upstream.origin === origin);
    this.#release ??= {
      mirror: new Mirror(candidate.upstream, order.settings, { ...this.#context, isLive }),
      identity,
      owner,
      sequence,
    };
    if (this.#release.sequence !== sequence) this.#release.mirror.beginStep();
    this.#release.sequence = sequence;
    this.#release.mirror.percent = order.percent;
    if (order.replayRate !== undefined) {
      this.#release.replayer ??= this.#newReplayer(this.#release.mirror);
      // A process with no sample was given no share of the rate, so it waits for a later renewal.
      if (this.sample.requests.size > 0) this.#release.replayer.run(order.replayRate);
    }
    this.#updateAll();
  }

  #newReplayer(mirror: Mirror): Replayer {
    const { stable, tlsOptions, edits } = this.#context;
    return new Replayer(mirror, {
      requests: () => this.sample.requests,
      stableOrigins: () => stable.serving.map(({ origin }) => origin),
      tlsOptions,
      edits,
      userCounts() {
        const byStatus = [...stable.stats.statuses];
        const errors = byStatus.filter(([status]) => isServerError(status));
        return { requests: sum(byStatus.map(([, count]) => count)), errors: sum(errors.map(([, count]) => count)) };
      },
    });
  }

  /**
   * Stops the release's copies. What the mirror has learned is kept only if it belongs to `keepForOwner`, a release
   * that may write again.
   */
  suspend(keepForOwner?: string): void {
    this.#release?.replayer?.pause();
    if (this.#release && this.#release.owner === keepForOwner) this.#release.mirror.percent = 0;
    else this.#endRelease();
  }

  #endRelease(): void {
    this.#release?.replayer?.close();
    this.#release?.mirror.close();
    this.#release = undefined;
    this.#updateAll();
  }

  views(): MirrorView[] {
    return this.#all.map((mirror) => ({
      upstream: mirror.instances.map(({ upstream }) => upstream.origin),
      percent: mirror.percent,
      standing: mirror !== this.releaseMirror,
      view: mirror.view(),
    }));
  }

  close(): void {
    this.#release?.replayer?.close();
    for (const mirror of this.#all) mirror.close();
  }

  #updateAll(): void {
    this.#all = [...this.#configured, ...(this.#release ? [this.#release] : [])].map(({ mirror }) => mirror);
  }

  #countsFor(origin: string): ShadowCounts {
    const counts = this.counts.get(origin) ?? new ShadowCounts();
    this.counts.set(origin, counts);
    if (this.counts.size <= MAX_COUNTED_INSTANCES) return counts;
    const inUse = new Set(this.#all.flatMap(({ instances }) => instances.map(({ upstream }) => upstream.origin)));
    if (inUse.size > 0) this.counts.delete([...this.counts.keys()].find((one) => !inUse.has(one)) ?? '');
    return counts;
  }
}
