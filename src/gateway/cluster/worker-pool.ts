import { type ChildProcess, fork } from 'node:child_process';
import type { AddressInfo } from 'node:net';
import { messageOf } from '../../common/errors.js';
import type { Log } from '../../common/node/logger.js';
import type { GatewayConfig } from '../../spec/gateway/config.js';
import type { Environment } from '../../spec/parse/secrets.js';
import type { Plane } from '../data-plane.js';
import { inTime } from '../in-time.js';
import { addUp, type Family, withoutEndedReleases } from '../metrics/traffic-metrics.js';
import type { Setup } from '../resolved-config.js';
import type { RouteState } from '../routing/route.js';
import { Door } from './connection-dispatcher.js';
import { type ArgsOf, Channel, type MethodOf, type ResultOf } from './rpc-channel.js';
import type { Commons, Hub } from './shared-state-host.js';

const RESTART_MS = 250;
/** A process that is silent for this long may be serving a split that has been taken back, so it is replaced. */
const ANSWER_MS = 10_000;
const PULSE_MS = 2000;

/** What the others may ask of the process that leads. */
export interface Lead extends Hub {
  log: Log;
  config(): GatewayConfig;
  ready(): void;
}

interface Hand {
  worker: ChildProcess;
  channel: Channel<Plane>;
  /** Whether it has been told all that is in effect. */
  briefed: boolean;
  metrics: Family[];
}

/** With one process, that serves. With more, this one leads, and the others serve and do as it does. */
export class Crew {
  readonly #hands = new Set<Hand>();
  readonly #door = new Door();
  /** The counters of those that have died, so that no total goes back. */
  #departed: Family[] = [];
  #setup!: Setup;
  #pulse: NodeJS.Timeout | undefined;
  #serving = false;

  constructor(
    private readonly plane: Plane,
    private readonly commons: Commons,
    private readonly env: Environment,
    private readonly log: Log,
  ) {}

  /** How many are serving. */
  get size(): number {
    return this.#setup.processes === 1 ? 1 : this.#briefed().length;
  }

  /** `states` are those of routes that are new. */
  configure(setup: Setup, states?: Record<string, RouteState>): void {
    this.#setup = setup;
    this.plane.configure(setup, states);
    this.tell('configure', setup, this.#states());
  }

  async listen(): Promise<AddressInfo> {
    const { processes } = this.#setup;
    if (processes === 1) return this.plane.listen();
    const address = await this.#door.open(this.#setup.config.listen, this.log);
    await Promise.all(Array.from({ length: processes }, () => this.#hire()));
    this.#serving = true;
    this.#pulse = setInterval(() => this.metrics().catch(() => undefined), PULSE_MS);
    return address;
  }

  tell<Key extends MethodOf<Plane>>(method: Key, ...args: ArgsOf<Plane, Key>): void {
    for (const { channel } of this.#briefed()) channel.tell(method, ...args);
  }

  /** The answers of the other processes, each of which has by then done all that it was told before. */
  async ask<Key extends MethodOf<Plane>>(
    method: Key,
    ...args: ArgsOf<Plane, Key>
  ): Promise<NonNullable<ResultOf<Plane, Key>>[]> {
    const answers = await Promise.all(this.#briefed().map((hand) => this.#ask(hand, method, ...args)));
    return answers.filter((answer) => answer !== undefined && answer !== null);
  }

  async metrics(): Promise<Family[]> {
    const read = async (hand: Hand): Promise<void> => {
      hand.metrics = await this.#ask(hand, 'metrics').catch(() => hand.metrics);
    };
    await Promise.all(this.#briefed().map(read));
    this.#departed = withoutEndedReleases(this.#departed, this.plane.routes);
    return addUp([this.plane.metrics(), this.#departed, ...this.#briefed().map(({ metrics }) => metrics)]);
  }

  async drain(): Promise<void> {
    this.#serving = false;
    this.#door.close();
    await Promise.allSettled([this.plane.drain(), ...this.#briefed().map(({ channel }) => channel.ask('drain'))]);
  }

  async close(): Promise<void> {
    clearInterval(this.#pulse);
    const stop = ({ worker }: Hand): Promise<unknown> =>
      new Promise((resolve) => worker.once('exit', resolve).kill('SIGKILL'));
    await Promise.all([...[...this.#hands].map(stop), this.plane.close()]);
  }

  #briefed(): Hand[] {
    return [...this.#hands].filter(({ briefed }) => briefed);
  }

  #states(): Record<string, RouteState> {
    return Object.fromEntries(this.plane.routes.map((route) => [route.config.name, route.state()]));
  }

  async #ask<Key extends MethodOf<Plane>>(
    { worker, channel }: Hand,
    method: Key,
    ...args: ArgsOf<Plane, Key>
  ): Promise<ResultOf<Plane, Key>> {
    try {
      return await inTime('a process of the gateway', ANSWER_MS, channel.ask(method, ...args));
    } catch (error) {
      worker.kill('SIGKILL');
      throw error;
    }
  }

  #hire(): Promise<void> {
    const worker = fork(new URL('./worker-main.js', import.meta.url), { env: this.env, serialization: 'advanced' });
    const gone = new AbortController();
    return new Promise((resolve, reject) => {
      const lead: Lead = {
        ...this.commons.hubFor(gone.signal),
        log: this.log,
        config: () => this.#setup.config,
        ready: () => void this.#brief(hand).then(resolve, reject),
      };
      const port = {
        send: (messages: object) => worker.send(messages, () => undefined),
        listen: (listener: (messages: never) => void) => worker.on('message', listener as (messages: unknown) => void),
      };
      const hand: Hand = { worker, channel: new Channel<Plane>(port, lead), briefed: false, metrics: [] };
      this.#hands.add(hand);
      worker.on('error', reject).once('exit', (code, signal) => {
        const error = new Error(`a process of the gateway ended with ${signal ?? `code ${code}`}`);
        hand.channel.end(error);
        gone.abort();
        reject(error);
        this.#replace(hand, error);
      });
    });
  }

  async #brief(hand: Hand): Promise<void> {
    const { channel } = hand;
    hand.briefed = true;
    channel.tell('configure', this.#setup, this.#states());
    for (const { config, faults } of this.plane.routes)
      for (const [fault, order] of faults.orders()) channel.tell('putFault', config.name, fault, order);
    await this.#ask(hand, 'open');
    this.#door.add(hand.worker);
  }

  #replace(hand: Hand, cause: Error): void {
    this.#hands.delete(hand);
    if (!this.#serving) return;
    this.#departed = addUp([this.#departed, hand.metrics.filter(({ type }) => type !== 'gauge')]);
    // Its share of the gate's counts is lost, and a reader must not take the rest for the same series.
    this.plane.recount();
    this.tell('recount');
    this.log('warn', `${cause.message}; starting another`);
    setTimeout(() => {
      if (this.#serving) this.#hire().catch((error: unknown) => this.log('warn', messageOf(error)));
    }, RESTART_MS).unref();
  }
}
