import type { ShadowView } from '../../spec/admin-api/mirrors.js';
import type { Split } from '../../spec/admin-api/routes.js';
import type { RouteConfig } from '../../spec/gateway/config.js';
import { type Environment, readSecret } from '../../spec/parse/secrets.js';
import type { Copy, Original } from './copy.js';
import { ShadowCounts } from './counts.js';
import { Mirror, type MirrorContext } from './mirror.js';

/** Counts outlive a release's mirror, since a scrape may come later. Past this many instances, the oldest go. */
const MAX_COUNTED = 256;

export interface MirrorView {
  upstream: string[];
  percent: number;
  standing: boolean;
  view: ShadowView;
}

/**
 * The mirrors of one route: the standing ones, and that of a release. A release's is kept in memory only. Its headers
 * may hold secrets, and after a restart the next renewal brings it back.
 */
export class Mirrors {
  readonly counts = new Map<string, ShadowCounts>();
  #release: { mirror: Mirror; identity: string; owner: string; sequence: number } | undefined;
  /** By their settings, so that a reload keeps what an unchanged one has learned. */
  #standing: { settings: string; mirror: Mirror }[] = [];
  #all: Mirror[] = [];
  readonly #context: MirrorContext;

  /** For these, `isLive` says whether an instance is stable, or a release's candidate. */
  constructor(context: Omit<MirrorContext, 'countsFor'>) {
    this.#context = { ...context, countsFor: (origin) => this.#countsFor(origin) };
  }

  configure(wanted: RouteConfig['mirror'] = [], env: Environment): void {
    const before = [...this.#standing];
    this.#standing = wanted.map(({ upstream, percent, ...rest }) => {
      const settings = JSON.stringify([upstream, rest]);
      const same = before.findIndex((one) => one.settings === settings);
      const read = Object.entries(rest.headers).map(([name, value]) => [
        name,
        typeof value === 'string' ? value : readSecret(value, env),
      ]);
      const mirror =
        (same < 0 ? undefined : before.splice(same, 1)[0]?.mirror) ??
        new Mirror(upstream, { ...rest, headers: Object.fromEntries(read) }, this.#context);
      mirror.percent = percent;
      return { settings, mirror };
    });
    for (const { mirror } of before) mirror.close();
    this.#list();
  }

  get any(): boolean {
    return this.#all.length > 0;
  }

  get ofRelease(): Mirror | undefined {
    return this.#release?.mirror;
  }

  get all(): readonly Mirror[] {
    return this.#all;
  }

  offer(original: Original): Copy[] {
    const copies: Copy[] = [];
    for (const mirror of this.#all) {
      const copy = mirror.offer(original);
      if (copy) copies.push(copy);
    }
    return copies;
  }

  /** Follows a write that has just been put into effect. */
  apply({ fence: { owner, sequence }, candidate, mirror: order }: Split): void {
    const identity = JSON.stringify([owner, candidate?.upstream, order?.settings]);
    if (this.#release?.identity !== identity) this.end();
    if (!candidate || !order) return;
    const { stable } = this.#context;
    const isLive = (origin: string): boolean => stable.upstreams.some((upstream) => upstream.origin === origin);
    this.#release ??= {
      mirror: new Mirror(candidate.upstream, order.settings, { ...this.#context, isLive }),
      identity,
      owner,
      sequence,
    };
    if (this.#release.sequence !== sequence) this.#release.mirror.mark();
    this.#release.sequence = sequence;
    this.#release.mirror.percent = order.percent;
    this.#list();
  }

  /** Stops a release's copies. What it has learned is kept only for `keepFor`, which may yet write again. */
  suspend(keepFor?: string): void {
    if (this.#release && this.#release.owner === keepFor) this.#release.mirror.percent = 0;
    else this.end();
  }

  end(): void {
    this.#release?.mirror.close();
    this.#release = undefined;
    this.#list();
  }

  views(): MirrorView[] {
    return this.#all.map((mirror) => ({
      upstream: mirror.shadows.map(({ upstream }) => upstream.origin),
      percent: mirror.percent,
      standing: mirror !== this.ofRelease,
      view: mirror.view(),
    }));
  }

  close(): void {
    for (const mirror of this.#all) mirror.close();
  }

  #list(): void {
    this.#all = [...this.#standing, ...(this.#release ? [this.#release] : [])].map(({ mirror }) => mirror);
  }

  #countsFor(origin: string): ShadowCounts {
    const counts = this.counts.get(origin) ?? new ShadowCounts();
    this.counts.set(origin, counts);
    if (this.counts.size <= MAX_COUNTED) return counts;
    const inUse = new Set(this.#all.flatMap(({ shadows }) => shadows.map(({ upstream }) => upstream.origin)));
    if (inUse.size > 0) this.counts.delete([...this.counts.keys()].find((one) => !inUse.has(one)) ?? '');
    return counts;
  }
}
