// Runs the contract tests that the package exports, as Vitest tests, on the built-in adapters.
import { test } from 'vitest';
import { harnessFor, splitsFor } from '#slipway/src/plugin/testing/contract.js';
import * as contracts from '#slipway/src/plugin/testing/index.js';
import { resolveTarget } from '#slipway/src/spec/plan/targets.js';

const METRICS = { prometheus: { url: 'http://127.0.0.1:1', preset: 'istio' } };
export const NEEDS = { weights: [0.5, 25], sticky: 'none', mirrors: [] };

/** Returns the start of a contract's fixture, and the adapters themselves for tests that go beyond the contract. */
export function adaptersFor(sections, env = {}) {
  const fixture = { spec: { metrics: METRICS, ...sections }, env };
  const { adapters, spec, registry } = harnessFor(fixture);
  const { service } = spec;
  const target = { service, ...resolveTarget(spec, { service }, registry) };
  const { backends } = target.slots;
  return {
    ...fixture,
    adapters,
    target,
    backends,
    write: splitsFor(backends),
    router: adapters.routerFor(target),
    workload: target.workload && adapters.workloadFor(target),
  };
}

export const failureOf = (promise) =>
  promise.then(
    () => ({ type: 'none' }),
    ({ type, message, nonRetryable }) => ({ type, message, final: nonRetryable }),
  );

/** Returns a function that declares a contract's tests for one adapter. `setUp` makes a fixture for each. */
const declaring = (contract) => (adapter, setUp) => {
  for (const { name, run } of contract) test(`${adapter} ${name}`, async (context) => run(await setUp(context)));
};

export const routerContract = declaring(contracts.routerContract);
export const workloadContract = declaring(contracts.workloadContract);
export const metricsContract = declaring(contracts.metricsContract);
export const notifierContract = declaring(contracts.notifierContract);
export const probeContract = declaring(contracts.probeContract);
