// Gets stable's schema. It is imported only when it is needed, so that no other gateway loads the protobuf library.
import { filesIn, schemaOf } from '../../../analysis/protobuf/schema.js';
import type { Schema } from '../../../analysis/protobuf/types.js';
import { messageOf } from '../../../common/errors.js';
import { allBut } from '../../edits/headers.js';
import { filterHeaders } from '../../http-client/headers.js';
import { Upstream } from '../../routing/upstream.js';
import { SHADOW_HEADER } from '../selection.js';
import type { SchemaContext } from '../types.js';
import { ReflectionRefused, reflectFiles } from './reflection.js';

const REFLECTION_TIMEOUT_MS = 4000;

export type LoadedSchema = Schema | { methods?: undefined; problem: string; isRefused: boolean; speaksGrpc?: boolean };

/** Reads the route's descriptor set if it has one, or else asks an instance of stable, on a connection of its own. */
export async function loadSchema(context: SchemaContext, headers: Record<string, unknown>): Promise<LoadedSchema> {
  const descriptorSet = context.descriptorSet?.();
  if (descriptorSet) return schemaOf(filesIn(Buffer.from(descriptorSet, 'base64')));
  const { serving } = context.stable;
  const { origin } = serving[Math.floor(Math.random() * serving.length)] as Upstream;
  const upstream = new Upstream(origin, context.tlsOptions());
  try {
    const ofRoute = filterHeaders(context.edits?.()?.request?.apply([]) ?? [], allBut(Object.keys(headers)));
    const all = [...ofRoute, ...Object.entries(headers).flat().map(String), SHADOW_HEADER, 'schema'];
    return schemaOf(await reflectFiles({ upstream, headers: all, signal: AbortSignal.timeout(REFLECTION_TIMEOUT_MS) }));
  } catch (error) {
    const isRefused = error instanceof ReflectionRefused;
    return { problem: `stable ${messageOf(error)}`, isRefused, speaksGrpc: isRefused && error.speaksGrpc };
  } finally {
    upstream.pool.destroy();
  }
}
