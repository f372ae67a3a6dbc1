import { stat } from 'node:fs/promises';
import { messageOf, refuse } from '../common/errors.js';
import { iso } from '../common/format.js';
import { sameMembers } from '../common/lists.js';
import type { Log } from '../common/node/logger.js';
import type { GatewayConfig } from '../spec/gateway/config.js';
import { loadGatewayConfig } from '../spec/gateway/load.js';
import type { Environment } from '../spec/parse/secrets.js';
import { checkChange, pemPaths, prepare, type Setup } from './resolved-config.js';
import type { Route } from './routing/route.js';

const WATCH_MS = 500;

/** Refuses to take from under a release or a drill what it is working on. */
export function checkHolders(routes: Route[], next: GatewayConfig): void {
  for (const route of routes) {
    const { name, upstream } = route.config;
    const holder = route.leased ? route.record?.holder : route.faults.active[0]?.order.holder;
    const after = next.routes.find((one) => one.name === name);
    if (holder !== undefined && !(after && sameMembers(after.upstream, upstream)))
      refuse(
        `route ${name} is held by ${holder}, so ${after ? 'its upstream cannot change' : 'it cannot be removed'} now`,
      );
  }
}

/** Reads the config again, one reload at a time. One that fails for any reason has changed nothing. */
export class Reloader {
  #loadedAt = Date.now();
  #error: string | undefined;
  #last: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    public setup: Setup,
    private readonly file: string | undefined,
    private readonly env: Environment,
    private readonly log: Log,
    private readonly apply: (setup: Setup) => Promise<void>,
  ) {}

  health(): { loadedAt: string; error?: string } {
    return { loadedAt: iso(this.#loadedAt), error: this.#error };
  }

  reload(): Promise<{ loadedAt: string }> {
    const result = this.#last.then(() => this.#reload());
    this.#last = result.catch(() => undefined);
    return result;
  }

  /** By polling, which also sees a ConfigMap's links being swapped. A file must stand still first: it may be half written. */
  async watch(): Promise<void> {
    let [loaded, seen] = [await this.#stamp(), ''];
    const look = async (): Promise<void> => {
      const stamp = this.setup.config.watch ? await this.#stamp() : loaded;
      if (stamp !== loaded && stamp === seen) {
        loaded = stamp;
        await this.reload().catch(() => undefined);
      }
      seen = stamp;
      if (!this.#closed) this.#timer = setTimeout(look, WATCH_MS).unref();
    };
    await look();
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#last;
  }

  async #stamp(): Promise<string> {
    const paths = [...(this.file ? [this.file] : []), ...pemPaths(this.setup.config)];
    const stampOf = (path: string): Promise<string> =>
      stat(path).then(({ ino, size, mtimeMs }) => `${ino} ${size} ${mtimeMs}`, messageOf);
    return (await Promise.all(paths.map(stampOf))).join();
  }

  async #reload(): Promise<{ loadedAt: string }> {
    try {
      if (!this.file || this.#closed) refuse(this.file ? 'the gateway is closing' : 'the gateway has no config file');
      const config = await loadGatewayConfig(this.file);
      checkChange(this.setup.config, config);
      const setup = await prepare(config, this.env, this.setup.processes);
      await this.apply(setup);
      [this.setup, this.#loadedAt, this.#error] = [setup, Date.now(), undefined];
      this.log('info', 'config reloaded', { routes: config.routes.length });
      return this.health();
    } catch (error) {
      this.#error = messageOf(error);
      this.log('warn', 'the config is not reloaded; the old one stays in effect', { error: this.#error });
      throw error;
    }
  }
}
