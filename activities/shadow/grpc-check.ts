// Checks before a release that the gateway can copy the gRPC methods that the spec lists.
import { grpcCheck, type MirrorOrder } from '../../src/spec/admin-api/mirrors.js';
import type { RouteView } from '../../src/spec/admin-api/routes.js';
import { type GatewayAdmin, requireAll } from '../clients/gateway-admin.js';
import { failure } from '../failures.js';

/** The gateway answers only once it has asked stable for its schema. */
export const GRPC_CHECK_TIMEOUT_MS = 10_000;

/** Throws if a method is listed in vain, and returns the warnings. The orders' secrets must have been read. */
export async function checkGrpcMethods(
  orders: MirrorOrder[],
  views: RouteView[],
  adminOf: (routes: string[]) => GatewayAdmin,
): Promise<string[]> {
  const routes = [...new Set(views.map(({ route }) => route))];
  const able = routes.filter((route) => views.every((view) => view.route !== route || view.features?.includes('grpc')));
  if (able.length === 0 && orders.some(({ settings }) => settings.grpc)) {
    const why = `grpc.methods cannot be copied, since the gateway carries no gRPC on route ${routes.join(' or ')}`;
    throw failure('badInput', `${why}; give the route protocol: http2, or upgrade the gateway`);
  }
  const checks = orders.map(async ({ settings: { grpc, headers }, replayRate }) => {
    const answers = requireAll(await adminOf(able).ask('/grpc', grpcCheck, { grpc, headers }));
    const section = `release.${replayRate === undefined ? 'shadow' : 'replay'}`;
    const errors = new Set(answers.flatMap(({ value }) => value.errors));
    if (errors.size > 0) throw failure('badInput', `in ${section}, ${[...errors].join('; ')}`);
    return answers.flatMap(({ value }) => value.warnings.map((warning) => `in ${section}, ${warning}`));
  });
  return [...new Set((await Promise.all(checks)).flat())];
}
