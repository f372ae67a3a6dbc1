// What the contract tests of every kind share.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Adapters, createAdapters } from '../../../activities/adapters.js';
import { asFailure } from '../../../activities/failures.js';
import { createRegistry, type PluginOptions, type Registry } from '../../../activities/registry.js';
import type { Split } from '../../spec/admin-api/routes.js';
import type { Environment } from '../../spec/parse/secrets.js';
import type { Pair } from '../../spec/parse/slots.js';
import { type DeploymentTarget, slotsOf, withDefaults } from '../../spec/plan/targets.js';
import { parseServiceSpec } from '../../spec/service/parse.js';
import type { ServiceSpec } from '../../spec/service/spec.js';

const WAIT_LIMIT_MS = 60_000;
const POLL_MS = 50;

/** One test of a contract. Give each a fresh fixture. `run` rejects with an assertion's error if the adapter fails. */
export interface ContractTest<F> {
  name: string;
  run(fixture: F): Promise<void>;
}

export interface Fixture extends PluginOptions {
  /** The sections of a spec that select the adapter, as a user writes them. `service` defaults to `checkout`. */
  spec: object;
  /** The worker's environment, with a `SLIPWAY_SECRET_NAME` for each secret in the spec. */
  env?: Environment;
}

interface Harness {
  spec: ServiceSpec;
  registry: Registry;
  adapters: Adapters;
  target: DeploymentTarget & { service: string };
}

/** Parses a fixture's spec, and reaches its adapters as a worker would. The rules across sections are not applied. */
export function harnessFor({ spec: sections, plugins, env = {} }: Fixture): Harness {
  const registry = createRegistry(plugins);
  const spec = parseServiceSpec({ data: { service: 'checkout', ...sections } }, registry);
  const { service, metrics } = spec;
  const { traffic, workload } = withDefaults(spec, { service }, registry);
  const signal = new AbortController().signal;
  return {
    spec,
    registry,
    adapters: createAdapters(() => ({ env, signal, allowCommands: true }), registry),
    target: { service, traffic, metrics, workload, slots: slotsOf(traffic, registry) },
  };
}

export const backendsOf = ({ slots }: DeploymentTarget): Pair =>
  slots?.backends ?? assert.fail("the fixture's spec needs a router with backends");

interface SplitOptions extends Pick<Split, 'mirror'> {
  /** The candidate's weight. Without one, the split is the last of its release. */
  weight?: number;
  /** The slot that is stable, which in a last split says how the release ends. */
  stable?: 0 | 1;
  leaseMs?: number;
  target?: NonNullable<Split['candidate']>['target'];
}

/** The version of the second slot. It is not plain ASCII, since a router must store any version. */
export const NEW_VERSION = 'v2 (é)';

/** Returns a function that makes the writes of a release, which `owner` names, to a route with these backends. */
export const splitsFor =
  (backends: Pair) =>
  (owner: string, epoch: number, sequence: number, options: SplitOptions = {}): Split => {
    const { weight, stable = 0, leaseMs = 600_000, target, mirror } = options;
    const idle = backends[stable === 0 ? 1 : 0];
    return {
      fence: { owner, epoch, sequence },
      holder: `release ${owner}`,
      stable: { version: stable === 1 ? NEW_VERSION : null, upstream: [backends[stable]] },
      candidate: weight === undefined ? null : { version: 'v2', upstream: [idle], weight, leaseMs, target },
      mirror,
      afterLapse: true,
    };
  };

/** Waits until `check` gives true. An error that a worker would retry is retried here too. */
export async function eventually(what: string, check: () => boolean | Promise<boolean>): Promise<void> {
  const deadline = performance.now() + WAIT_LIMIT_MS;
  let lastError = '';
  while (performance.now() < deadline) {
    try {
      if (await check()) return;
    } catch (error) {
      const failure = asFailure(error);
      if (failure.nonRetryable || error instanceof TypeError) throw error;
      lastError = `; the last error was: ${failure.message}`;
    }
    await sleep(POLL_MS);
  }
  assert.fail(`gave up waiting until ${what}${lastError}`);
}

/** Asserts that `work` fails, and returns its failure as Temporal would record it. */
export async function failureOf(what: string, work: () => unknown): Promise<ReturnType<typeof asFailure>> {
  try {
    await work();
  } catch (error) {
    return asFailure(error);
  }
  return assert.fail(`${what} must fail, and did not`);
}

/** Asserts that an object has these values, whatever else it has. */
export function assertHas<T extends object>(actual: T, expected: Partial<T>): void {
  const picked = Object.keys(expected).map((key) => [key, actual[key as keyof T]]);
  assert.deepEqual(Object.fromEntries(picked), expected);
}
