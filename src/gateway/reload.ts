import { stat } from 'node:fs/promises';
import { messageOf, refuse } from '../common/errors.js';
import { iso } from '../common/format.js';
import { sameMembers } from '../common/lists.js';
import type { Log } from '../common/node/logger.js';
import type { GatewayConfig } from '../spec/gateway/config.js';
import { loadGatewayConfig } from '../spec/gateway/load.js';
import type { Environment } from '../spec/parse/secrets.js';
import { filePaths, type ResolvedConfig, refuseRestartOnlyChanges, resolveConfig } from './resolved-config.js';
import type { Route } from './routing/route.js';
import { lostByRename, staleEdit } from './state/config-edits.js';
import type { SplitRecord } from './state/store.js';

const POLL_MS = 500;

/** Throws if the next config removes a route that a release or a drill holds, or changes that route's upstream. */
export function refuseChangesToHeldRoutes(routes: Route[], next: GatewayConfig): void {
  for (const route of routes) {
    const { name, upstream } = route.config;
    const holder = route.leased ? route.split.record?.holder : route.faults.active[0]?.order.holder;
    const after = next.routes.find((one) => one.name === name);
    if (holder !== undefined && !(after && sameMembers(after.upstream, upstream)))
      refuse(
        `route ${name} is held by ${holder}, so ${after ? 'its upstream cannot change' : 'it cannot be removed'} now`,
      );
  }
}

/**
 * Throws if the next config would send traffic back to instances that a promotion has retired, by an edit of a route's
 * `upstream` or of its name. `stored` has the records of the routes that it adds.
 */
export function refuseLosingPromotions(routes: Route[], next: GatewayConfig, stored: Map<string, SplitRecord>): void {
  const byName = new Map(routes.map((route) => [route.config.name, route]));
  const keptNames = new Set(next.routes.map(({ name }) => name));
  const removed = routes.filter(({ config }) => !keptNames.has(config.name));
  for (const after of next.routes) {
    const before = byName.get(after.name);
    if (before && !sameMembers(before.config.upstream, after.upstream)) {
      const problem = staleEdit(after, before.split.record);
      if (problem) refuse(problem);
    }
    if (before || stored.has(after.name)) continue;
    for (const { config, split } of removed) {
      const problem = split.record && lostByRename(after, config.name, split.record);
      if (problem) refuse(problem);
    }
  }
}

/** Reloads the config file, one reload at a time. A reload that fails, for any reason, changes nothing. */
export class Reloader {
  #loadedAt = Date.now();
  #error: string | undefined;
  #lastReload: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    public resolved: ResolvedConfig,
    private readonly file: string | undefined,
    private readonly env: Environment,
    private readonly log: Log,
    private readonly apply: (resolved: ResolvedConfig) => Promise<void>,
  ) {}

  health(): { loadedAt: string; error?: string } {
    return { loadedAt: iso(this.#loadedAt), error: this.#error };
  }

  reload(): Promise<{ loadedAt: string }> {
    const result = this.#lastReload.then(() => this.#reload());
    this.#lastReload = result.catch(() => undefined);
    return result;
  }

  /**
   * Reloads whenever the config or one of its PEM files changes. It polls, since that also sees Kubernetes swap a
   * ConfigMap's symlinks. A change must be the same at two polls in a row, because a file may be half written.
   */
  async watch(): Promise<void> {
    let loaded = await this.#fileStamp();
    let seen = '';
    const poll = async (): Promise<void> => {
      const stamp = this.resolved.config.watch ? await this.#fileStamp() : loaded;
      if (stamp !== loaded && stamp === seen) {
        loaded = stamp;
        await this.reload().catch(() => undefined);
      }
      seen = stamp;
      if (!this.#closed) this.#timer = setTimeout(poll, POLL_MS).unref();
    };
    await poll();
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#lastReload;
  }

  async #fileStamp(): Promise<string> {
    const paths = [...(this.file ? [this.file] : []), ...filePaths(this.resolved.config)];
    const stampOf = (path: string): Promise<string> =>
      stat(path).then(({ ino, size, mtimeMs }) => `${ino} ${size} ${mtimeMs}`, messageOf);
    return (await Promise.all(paths.map(stampOf))).join();
  }

  async #reload(): Promise<{ loadedAt: string }> {
    try {
      if (!this.file) refuse('the gateway has no config file');
      if (this.#closed) refuse('the gateway is closing');
      const config = await loadGatewayConfig(this.file);
      refuseRestartOnlyChanges(this.resolved.config, config);
      const resolved = await resolveConfig(config, this.env, this.resolved.processes);
      await this.apply(resolved);
      this.resolved = resolved;
      this.#loadedAt = Date.now();
      this.#error = undefined;
      this.log('info', 'config reloaded', { routes: config.routes.length });
      return this.health();
    } catch (error) {
      this.#error = messageOf(error);
      this.log('warn', 'the config is not reloaded; the old one stays in effect', { error: this.#error });
      throw error;
    }
  }
}
