// The entry `slipway/testing`: the tests that every adapter of a kind must pass, for any test framework.
export type { ContractTest } from './contract.js';
export { type MetricsFixture, metricsContract } from './metrics.js';
export { type NotifierFixture, notifierContract } from './notifier.js';
export { type ProbeFixture, probeContract } from './probe.js';
export { type RouterFixture, routerContract } from './router.js';
export { type WorkloadFixture, workloadContract } from './workload.js';
