import { compileGlob, segmentsOf } from '../../common/glob.js';
import type { MirrorSettings } from '../../spec/admin-api/mirrors.js';
import type { RequestHead } from '../downstream/client-stream.js';
import { hasMethodIn } from '../downstream/methods.js';

export const SHADOW_HEADER = 'X-Slipway-Shadow';
export const COPY_ID_HEADER = 'X-Slipway-Shadow-Id';

/** Why a sampled request is not copied. */
export type CopySkipReason =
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

/**
 * Compiles a mirror's filters into one function, which says why a request is not to be copied or returns undefined. The
 * function takes a path without its query.
 */
export function compileSelection({
  methods,
  when,
  unless,
  exclude,
  maxBody,
}: MirrorSettings): (request: RequestHead, path: string) => CopySkipReason | undefined {
  const tests = (values: Record<string, string>): ((request: RequestHead) => boolean)[] =>
    Object.entries(values).map(([name, value]) => {
      const key = name.toLowerCase();
      return ({ headers }) => (value === '*' ? Object.hasOwn(headers, key) : headers[key] === value);
    });
  const required = tests(when);
  const forbidden = tests(unless);
  const globs = exclude.map(compileGlob);
  const marker = SHADOW_HEADER.toLowerCase();

  return (request, path) => {
    if (request.headers[marker] !== undefined) return 'copy';
    if (request.headers.upgrade?.toLowerCase().includes('websocket')) return 'upgrade';
    if (!hasMethodIn(methods, request)) return 'method';
    if (!required.every((test) => test(request)) || forbidden.some((test) => test(request))) return 'header';
    const segments = globs.length > 0 ? segmentsOf(path) : [];
    if (globs.some((fits) => fits(segments))) return 'path';
    return Number(request.headers['content-length']) > maxBody ? 'too-large' : undefined;
  };
}
