import { cancellationSignal } from '@temporalio/activity';
import type { Environment } from '../src/spec/secrets.js';
import type { Target } from './context.js';
import { type GatewayAdmin, gatewayAdmin } from './gateway-admin.js';
import { type MetricsActivities, metricsActivities } from './metrics/activities.js';
import { gatewayMetrics } from './metrics/gateway.js';
import type { MetricsProvider } from './metrics/provider.js';
import { type RunActivities, runActivities } from './runs.js';
import { type TrafficActivities, trafficActivities } from './traffic/activities.js';
import { gatewayRouter } from './traffic/gateway.js';
import type { Router } from './traffic/router.js';

/** To be registered with a worker. Only Slipway's own workflows call these, so their signatures may change. */
export type Activities = TrafficActivities & MetricsActivities & RunActivities;

export interface ActivityOptions {
  /** Where `SLIPWAY_SECRET_*` is read from. Defaults to the environment of the process. */
  env?: Environment;
}

export function createActivities({ env = process.env }: ActivityOptions = {}): Activities {
  const adminFor = (target: Target): GatewayAdmin => gatewayAdmin(target, { env, signal: cancellationSignal() });
  const routerFor = (target: Target): Router => gatewayRouter(adminFor(target));
  const providerFor = (target: Target): MetricsProvider => gatewayMetrics(adminFor(target));
  return { ...trafficActivities(routerFor), ...metricsActivities(routerFor, providerFor), ...runActivities };
}
