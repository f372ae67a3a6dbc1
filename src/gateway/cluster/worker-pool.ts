import { type ChildProcess, fork } from 'node:child_process';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../common/errors.js';
import type { Log } from '../../common/node/logger.js';
import type { MetricFamily } from '../../common/prometheus-text.js';
import { withTimeout } from '../../common/timeout.js';
import type { GatewayConfig } from '../../spec/gateway/config.js';
import type { Environment } from '../../spec/parse/secrets.js';
import type { DataPlane } from '../data-plane.js';
import { withoutEndedReleases } from '../metrics/breakdown-metrics.js';
import { sumMetrics } from '../metrics/samples.js';
import { noAnswerFrom } from '../no-answer.js';
import type { ResolvedConfig } from '../resolved-config.js';
import { ConnectionDispatcher } from './connection-dispatcher.js';
import { type RouteSnapshot, takeSnapshot } from './route-snapshot.js';
import { type ArgsOf, type MethodOf, type ResultOf, RpcChannel, type RpcPort } from './rpc-channel.js';
import type { SharedState } from './shared-state.js';
import type { SharedStateHost } from './shared-state-host.js';

const RESTART_DELAY_MS = 250;
/**
 * A worker that is silent for this long is killed and replaced, since it may be serving a split that was rolled back.
 */
const ANSWER_TIMEOUT_MS = 10_000;
/** How often each worker is asked for its metrics, which also shows that it still answers. */
const HEARTBEAT_MS = 2000;

/** What a worker may call in the primary process. */
export interface Primary extends SharedState {
  log: Log;
  config(): GatewayConfig;
  ready(): void;
}

interface WorkerProcess {
  child: ChildProcess;
  channel: RpcChannel<DataPlane>;
  /** Whether it has been sent the config and the routes' state, and so must be sent every later change. */
  synced: boolean;
  lastMetrics: MetricFamily[];
}

/**
 * The processes that serve traffic. With `workers: 1`, this process serves it, and the pool is empty. With more, this
 * process is the primary: it forks the workers, passes them connections, and sends them the config and the routes'
 * state. Its own data plane then holds that state, and serves no traffic.
 */
export class WorkerPool {
  readonly #workers = new Set<WorkerProcess>();
  readonly #dispatcher = new ConnectionDispatcher();
  /** The last counters of the workers that have exited, so that no total ever falls. */
  #exitedCounters: MetricFamily[] = [];
  #resolved!: ResolvedConfig;
  #heartbeat: NodeJS.Timeout | undefined;
  #serving = false;

  constructor(
    private readonly dataPlane: DataPlane,
    private readonly sharedState: SharedStateHost,
    private readonly env: Environment,
    private readonly log: Log,
  ) {}

  /** The number of processes that are serving traffic. */
  get size(): number {
    return this.#resolved.processes === 1 ? 1 : this.#syncedWorkers().length;
  }

  /** Applies a config in every process. `newRoutes` has the stored state of the routes that it adds. */
  configure(resolved: ResolvedConfig, newRoutes?: Record<string, RouteSnapshot>): void {
    this.#resolved = resolved;
    this.dataPlane.configure(resolved, newRoutes);
    this.tellAll('configure', resolved, this.#snapshots());
  }

  async listen(): Promise<AddressInfo> {
    const { processes, config } = this.#resolved;
    if (processes === 1) return this.dataPlane.listen();
    const address = await this.#dispatcher.listen(config.listen, this.log);
    await Promise.all(Array.from({ length: processes }, () => this.#fork()));
    this.#serving = true;
    this.#heartbeat = setInterval(() => this.metrics().catch(() => undefined), HEARTBEAT_MS);
    return address;
  }

  /** Calls a method of every worker's data plane, and does not wait. */
  tellAll<Key extends MethodOf<DataPlane>>(method: Key, ...args: ArgsOf<DataPlane, Key>): void {
    for (const { channel } of this.#syncedWorkers()) channel.tell(method, ...args);
  }

  /**
   * Calls a method of every worker's data plane, and collects the results. Each has by then handled all earlier calls.
   */
  async askAll<Key extends MethodOf<DataPlane>>(
    method: Key,
    ...args: ArgsOf<DataPlane, Key>
  ): Promise<NonNullable<ResultOf<DataPlane, Key>>[]> {
    const answers = await Promise.all(this.#syncedWorkers().map((worker) => this.#ask(worker, method, ...args)));
    return answers.filter((answer) => answer !== undefined && answer !== null);
  }

  /** Adds up the traffic metrics of all processes. A worker that fails to answer counts with its last reading. */
  async metrics(): Promise<MetricFamily[]> {
    if (this.#resolved.processes === 1) return this.dataPlane.metrics();
    const read = async (worker: WorkerProcess): Promise<void> => {
      worker.lastMetrics = await this.#ask(worker, 'metrics').catch(() => worker.lastMetrics);
    };
    await Promise.all(this.#syncedWorkers().map(read));
    this.#exitedCounters = withoutEndedReleases(this.#exitedCounters, this.dataPlane.routes);
    const ofWorkers = this.#syncedWorkers().map(({ lastMetrics }) => lastMetrics);
    return sumMetrics([this.dataPlane.metrics(), this.#exitedCounters, ...ofWorkers]);
  }

  /** Makes the health path fail, and goes on serving for as long as a load balancer may take to notice. */
  async announceDrain(): Promise<void> {
    const delayMs = this.#resolved.config.health?.drainDelay;
    if (!delayMs) return;
    this.dataPlane.announceDrain();
    this.tellAll('announceDrain');
    await sleep(delayMs);
  }

  /** Stops taking connections, and lets every process finish its open requests. */
  async drain(): Promise<void> {
    this.#serving = false;
    this.#dispatcher.close();
    await Promise.allSettled([
      this.dataPlane.drain(),
      ...this.#syncedWorkers().map(({ channel }) => channel.ask('drain')),
    ]);
  }

  async close(): Promise<void> {
    clearInterval(this.#heartbeat);
    const kill = ({ child }: WorkerProcess): Promise<unknown> =>
      new Promise((resolve) => child.once('exit', resolve).kill('SIGKILL'));
    const started = [...this.#workers].filter(({ child }) => child.pid !== undefined);
    await Promise.all([...started.map(kill), this.dataPlane.close()]);
  }

  #syncedWorkers(): WorkerProcess[] {
    return [...this.#workers].filter(({ synced }) => synced);
  }

  #snapshots(): Record<string, RouteSnapshot> {
    return Object.fromEntries(this.dataPlane.routes.map((route) => [route.config.name, takeSnapshot(route)]));
  }

  async #ask<Key extends MethodOf<DataPlane>>(
    { child, channel }: WorkerProcess,
    method: Key,
    ...args: ArgsOf<DataPlane, Key>
  ): Promise<ResultOf<DataPlane, Key>> {
    try {
      const timedOut = noAnswerFrom('a process of the gateway', ANSWER_TIMEOUT_MS);
      return await withTimeout(ANSWER_TIMEOUT_MS, () => channel.ask(method, ...args), timedOut);
    } catch (error) {
      child.kill('SIGKILL');
      throw error;
    }
  }

  /** Starts a worker, and resolves once it takes connections. */
  #fork(): Promise<void> {
    const child = fork(new URL('./worker-main.js', import.meta.url), { env: this.env, serialization: 'advanced' });
    const exited = new AbortController();
    return new Promise((resolve, reject) => {
      const primary: Primary = {
        ...this.sharedState.connect(exited.signal),
        log: this.log,
        config: () => this.#resolved.config,
        ready: () => void this.#syncState(worker).then(resolve, reject),
      };
      const port: RpcPort = {
        send: (messages) => child.send(messages, () => undefined),
        listen: (listener) => child.on('message', listener as (messages: unknown) => void),
      };
      const worker: WorkerProcess = { child, channel: new RpcChannel(port, primary), synced: false, lastMetrics: [] };
      this.#workers.add(worker);
      const onEnded = (error: Error): void => {
        if (exited.signal.aborted) return;
        worker.channel.close(error);
        exited.abort();
        reject(error);
        this.#replace(worker, error);
      };
      child.once('exit', (code, signal) =>
        onEnded(new Error(`a process of the gateway ended with ${signal ?? `code ${code}`}`)),
      );
      // A process that could not be started emits `error`, and never `exit`.
      child.on('error', (error) => {
        if (child.pid === undefined) onEnded(new Error(`a process of the gateway could not start: ${error.message}`));
      });
    });
  }

  /** Sends a new worker the config, the routes' state and the active faults, and only then gives it connections. */
  async #syncState(worker: WorkerProcess): Promise<void> {
    const { channel } = worker;
    worker.synced = true;
    channel.tell('configure', this.#resolved, this.#snapshots());
    for (const { config, faults } of this.dataPlane.routes)
      for (const [fault, order] of faults.orders()) channel.tell('putFault', config.name, fault, order);
    await this.#ask(worker, 'startWithoutListening');
    this.#dispatcher.add(worker.child);
  }

  #replace(worker: WorkerProcess, cause: Error): void {
    this.#workers.delete(worker);
    if (!this.#serving) return;
    this.#exitedCounters = sumMetrics([
      this.#exitedCounters,
      worker.lastMetrics.filter(({ type }) => type !== 'gauge'),
    ]);
    if (worker.synced) {
      // The worker's share of the gate's counts is lost, and a reader must not take what is left for the same series.
      this.dataPlane.restartCounts();
      this.tellAll('restartCounts');
    }
    this.log('warn', `${cause.message}; starting another`);
    setTimeout(() => this.#restart(), RESTART_DELAY_MS).unref();
  }

  #restart(): void {
    if (!this.#serving) return;
    try {
      // A failure after the fork ends the process, and is logged when that is replaced.
      this.#fork().catch(() => undefined);
    } catch (error) {
      // `fork` throws some errors at once, such as a lack of memory.
      this.log('warn', `a process of the gateway could not start: ${messageOf(error)}; starting another`);
      setTimeout(() => this.#restart(), RESTART_DELAY_MS).unref();
    }
  }
}
