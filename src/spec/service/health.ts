// What an instance is asked, to tell whether it can take traffic. Readiness and health checks share these keys.
import { z } from 'zod';
import { grpcHealthPath } from '../../common/grpc-health.js';
import { expected, failIn, optionalSection, urlPath } from '../parse/values.js';

const aService = expected('the name of a service, such as shop.Cart');

export const healthKeys = {
  path: urlPath.optional().describe('A path that must answer 2xx. Without it, an open port is enough.'),
  grpc: optionalSection({
    service: z
      .string(aService)
      .regex(/^[\w./-]{0,500}$/, aService)
      .default('')
      .describe('Left out, the whole server.'),
  }).describe("Asks by gRPC's health protocol, in place of a path."),
};

/** Replaces `grpc` by the path that stands for that check. */
export function withHealthPath<Settings extends { path?: string; grpc?: { service: string } }>(
  { grpc, ...settings }: Settings,
  context: z.RefinementCtx,
): Omit<Settings, 'grpc'> {
  if (!grpc) return settings;
  if (settings.path !== undefined) failIn(context)('cannot be used together with path', 'grpc');
  return { ...settings, path: grpcHealthPath(grpc.service) };
}
