import type { Log } from '../../common/node/logger.js';
import type { RouteConfig } from '../../spec/gateway/config.js';
import { type Policy, policyOf } from '../../spec/gateway/policies.js';
import type { Environment } from '../../spec/parse/secrets.js';
import { AuthService } from '../auth/auth-service.js';
import { RouteCache } from '../cache/cache.js';
import type { CachedRoute } from '../cache/cached-route.js';
import type { CacheBackend } from '../cache/store.js';
import type { SharedState } from '../cluster/shared-state.js';
import type { RequestHead } from '../downstream/client-stream.js';
import { RouteEdits } from '../edits/route-edits.js';
import type { TlsClientOptions } from '../http-client/dialer.js';
import { RouteStats } from '../metrics/route-stats.js';
import type { BodyComparer } from '../mirror/body-comparer.js';
import { RouteMirrors } from '../mirror/mirrors.js';
import { RequestSample } from '../replay/sample.js';
import type { ResolvedConfig } from '../resolved-config.js';
import { loadTlsClientOptions, type PemFiles, tlsFingerprint } from '../tls.js';
import { type Assignment, assignAtRandom, TO_STABLE } from './assignment.js';
import { FaultInjector } from './fault-injection.js';
import { type CloseMode, RouteInstances } from './instances.js';
import { compileMatch, type RequestMatcher } from './match.js';
import { createRetry, LoadBalancer, RouteSide } from './side.js';
import { SplitController, type SplitTarget } from './split-controller.js';
import type { Upstream } from './upstream.js';

const LOG_FAILURE_EVERY_MS = 5000;

const clientOptionsOf = ({ tls, protocol }: RouteConfig, files: PemFiles): TlsClientOptions => ({
  ...loadTlsClientOptions(tls, files),
  protocol,
});

/** What all the routes of one process share. */
export interface RouteContext {
  log: Log;
  env: Environment;
  shared: SharedState;
  cacheBackend: CacheBackend;
  comparer: BodyComparer;
  /** Called when a route's state has changed, so that the workers can be told. Only the primary process sets it. */
  onChange?(route: Route): void;
}

/**
 * One route of the config, as requests see it. It only holds its parts together: `instances` keeps the connection pools
 * and health checks, `split` applies what releases write, `mirrors` copies requests to shadows, and `faults` holds what
 * drills inject. cluster/route-snapshot.ts copies their state to other processes.
 */
export class Route implements CachedRoute, SplitTarget {
  readonly stable = new RouteSide('stable');
  readonly candidate = new RouteSide('candidate');
  readonly fallback = new LoadBalancer();
  readonly stats = new RouteStats(this.stable.stats, this.candidate.stats);
  readonly sample = new RequestSample();
  readonly shared: SharedState;
  readonly instances: RouteInstances;
  readonly split: SplitController;
  readonly mirrors: RouteMirrors;
  readonly faults: FaultInjector;

  // `configure` sets these from the config.
  matches!: RequestMatcher;
  policy: Policy = {};
  timeLimit = 0;
  cache: RouteCache | undefined;
  edits: RouteEdits | undefined;
  auth: AuthService | undefined;
  descriptorSet: string | undefined;

  // `split` sets these from a release's record. They are plain fields here because every request reads them.
  weight = 0;
  usesCandidate = false;
  leased = false;
  assigner = assignAtRandom;

  #tlsFingerprint: string;
  #failureLoggedAt = -Infinity;

  constructor(
    public config: RouteConfig,
    resolved: ResolvedConfig,
    private readonly context: RouteContext,
  ) {
    // Only the primary checks health and logs changes of state. The workers copy its state.
    const isPrimary = context.onChange !== undefined;
    const log: Log = isPrimary ? context.log : () => undefined;
    const onChange = (): void => context.onChange?.(this);
    const tlsOptions = clientOptionsOf(config, resolved.files);
    this.#tlsFingerprint = config.protocol + tlsFingerprint(config.tls, resolved.files);
    this.shared = context.shared;
    this.faults = new FaultInjector(config.name, log);
    this.instances = new RouteInstances(this, tlsOptions, { checksHealth: isPrimary, log, onChange });
    this.split = new SplitController(this, log, onChange);
    this.mirrors = new RouteMirrors(
      {
        stable: this.stable,
        comparer: context.comparer,
        processes: resolved.processes,
        readsGraphql: () => this.config.graphql !== false,
        tlsOptions: () => this.instances.tlsOptions,
        edits: () => this.edits,
        descriptorSet: () => this.descriptorSet,
        warn: (problem) => context.log('warn', 'a mirror cannot use some gRPC calls', { route: config.name, problem }),
        isLive: (origin) => this.stable.has(origin) || (this.leased && this.candidate.has(origin)),
      },
      this.sample,
    );
    this.configure(config, resolved);
  }

  /** Applies a config. Counts, connections and whatever a release or a drill has set are kept. */
  configure(
    config: RouteConfig,
    { config: { policies, routes }, files, descriptorSets, processes }: ResolvedConfig,
  ): void {
    const previousRetry = this.policy.retry;
    this.config = config;
    this.matches = compileMatch(config.match);
    this.policy = policyOf(policies, config.policy);
    this.timeLimit = Math.min(config.timeout, this.policy.timeLimit ?? Infinity);
    if (JSON.stringify(previousRetry) !== JSON.stringify(this.policy.retry)) {
      for (const side of [this.stable, this.candidate]) side.retry = createRetry(this.policy, processes);
    }
    this.#reloadTlsIfChanged(files);
    this.edits = RouteEdits.of(config, this.context.env);
    this.auth?.close();
    this.auth = config.auth && new AuthService(this, config.auth, loadTlsClientOptions(config.auth.tls, files));
    this.cache = config.cache && new RouteCache(this, config.cache, this.context.cacheBackend, processes);
    this.sample.configure(config.sample, routes.length);
    this.descriptorSet = config.descriptorSet && descriptorSets[config.descriptorSet];
    this.mirrors.configure(config.mirror, this.context.env);
    this.split.onConfigChanged();
  }

  /** Decides which side a request goes to. */
  assign(incoming: RequestHead): Assignment {
    return this.usesCandidate ? this.assigner(incoming, this.weight) : TO_STABLE;
  }

  /** Logs why an attempt failed, which the client's 502 does not say. It logs at most once in a few seconds. */
  logFailure({ origin }: Pick<Upstream, 'origin'>, cause: string): void {
    const now = performance.now();
    if (now - this.#failureLoggedAt < LOG_FAILURE_EVERY_MS) return;
    this.#failureLoggedAt = now;
    this.context.log('warn', 'an upstream failed', { route: this.config.name, upstream: origin, cause });
  }

  close(mode: CloseMode): void {
    this.split.close();
    this.instances.close(mode);
    this.mirrors.close();
    this.auth?.close();
    this.sample.close();
  }

  #reloadTlsIfChanged(files: PemFiles): void {
    const fingerprint = this.config.protocol + tlsFingerprint(this.config.tls, files);
    if (fingerprint === this.#tlsFingerprint) return;
    this.#tlsFingerprint = fingerprint;
    this.instances.reloadTls(clientOptionsOf(this.config, files));
    for (const mirror of this.mirrors.all) mirror.reloadTls();
  }
}
