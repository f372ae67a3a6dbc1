// The entry `slipway/plugin`: what an adapter outside the package needs. It loads neither Temporal's client nor its worker.
export { z } from 'zod';
export type { Alert, AlertSource } from '../../activities/alerts/source.js';
export type { Http } from '../../activities/clients/http.js';
export type { Secrets } from '../../activities/clients/secrets.js';
export type { AdapterContext, TargetContext } from '../../activities/context.js';
export {
  type Adapter,
  defineMetricsProvider,
  defineNotifier,
  defineProbe,
  defineRouter,
  defineWorkload,
  type KeyAndSchema,
  type MetricsProviderAdapter,
  type NotifierAdapter,
  type ProbeAdapter,
  type RouterAdapter,
  type WorkloadAdapter,
} from '../../activities/define.js';
export { failure } from '../../activities/failures.js';
export type { MetricsProvider, MetricsTarget } from '../../activities/metrics/provider.js';
export { type NotifierClient, postingNotifier } from '../../activities/notify/notifier.js';
export type { Prober } from '../../activities/probes/prober.js';
export type { LoadSource } from '../../activities/scaling/source.js';
export type { CustomSource } from '../../activities/signals/source.js';
export type { Router } from '../../activities/traffic/router.js';
export {
  type RouteRecord,
  routeRecord,
  sharesOf,
  type WeightedRoute,
  weightedRouter,
  weightsOf,
} from '../../activities/traffic/weighted.js';
export { nextRecord, type SlotRecord, slotRecord, type Workload } from '../../activities/workloads/workload.js';
export { settle, twoOf } from '../spec/parse/slots.js';
export { duration, headers, httpUrl, secretRef } from '../spec/parse/values.js';
