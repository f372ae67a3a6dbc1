import type { MethodSkipReason } from '../../analysis/protobuf/methods.js';
import { compileGlob, segmentsOf } from '../../common/glob.js';
import type { MirrorSettings } from '../../spec/admin-api/mirrors.js';
import { SAFE_METHODS } from '../../spec/service/mirror.js';
import type { RequestHead } from '../downstream/client-stream.js';
import { hasMethodIn } from '../downstream/methods.js';
import type { OperationSkipReason } from '../proxy/operation.js';
import type { UpstreamRequest } from '../proxy/upstream-request.js';

export const SHADOW_HEADER = 'X-Slipway-Shadow';
export const COPY_ID_HEADER = 'X-Slipway-Shadow-Id';

/** Why a sampled request is not copied. */
export type CopySkipReason =
  | OperationSkipReason
  | MethodSkipReason
  | 'copy'
  | 'upgrade'
  | 'method'
  | 'header'
  | 'path'
  | 'too-large'
  | 'busy'
  | 'down'
  | 'live'
  | 'client-left'
  | 'conditional';

/** Whether a copied request is safe to send to stable again. An operation is copied only if it is. */
export const isRepeatable = ({ incoming, operation }: UpstreamRequest): boolean =>
  operation !== undefined || hasMethodIn(SAFE_METHODS, incoming);

/** Compiles a mirror's filters into one function, which says why a request is not to be copied or returns undefined. */
export function compileSelection(
  settings: MirrorSettings,
  whyCallIsLeftOut: (call: UpstreamRequest) => MethodSkipReason | undefined,
): (request: UpstreamRequest) => CopySkipReason | undefined {
  const { methods, when, unless, exclude, maxBody } = settings;
  const tests = (values: Record<string, string>): ((request: RequestHead) => boolean)[] =>
    Object.entries(values).map(([name, value]) => {
      const key = name.toLowerCase();
      return ({ headers }) => (value === '*' ? Object.hasOwn(headers, key) : headers[key] === value);
    });
  const required = tests(when);
  const forbidden = tests(unless);
  const globs = exclude.map(compileGlob);
  const isExcluded = (path: string): boolean => {
    const segments = globs.length > 0 ? segmentsOf(path) : [];
    return globs.some((fits) => fits(segments));
  };
  const marker = SHADOW_HEADER.toLowerCase();

  return (whole) => {
    const { incoming: request, path, operation } = whole;
    if (request.headers[marker] !== undefined) return 'copy';
    if (request.headers.upgrade?.toLowerCase().includes('websocket')) return 'upgrade';
    // A GraphQL request whose body has yet to come passes for now, since its copy asks again before it is sent.
    const leftOut =
      operation?.protocol === 'grpc' ? whyCallIsLeftOut(whole) : !operation?.isPending && operation?.whyUnsafe;
    if (leftOut) return leftOut;
    if (!operation && !hasMethodIn(methods, request)) return 'method';
    if (!required.every((test) => test(request)) || forbidden.some((test) => test(request))) return 'header';
    if (isExcluded(path) || (operation && isExcluded(operation.path))) return 'path';
    return Number(request.headers['content-length']) > maxBody ? 'too-large' : undefined;
  };
}
