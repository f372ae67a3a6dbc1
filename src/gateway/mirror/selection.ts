import type { IncomingMessage } from 'node:http';
import { compileGlob, segmentsOf } from '../../common/glob.js';
import type { MirrorSettings } from '../../spec/admin-api/mirrors.js';

export const MARKER = 'X-Slipway-Shadow';
export const COPY_ID = 'X-Slipway-Shadow-Id';

/** Why a sampled request is not copied. */
export type Skip =
  'copy' | 'upgrade' | 'method' | 'header' | 'path' | 'too-large' | 'busy' | 'down' | 'live' | 'client-left';

/** Frameworks that honour these would turn a safe method into a write. */
const OVERRIDES = ['x-http-method-override', 'x-http-method', 'x-method-override'];

export function hasMethodIn(methods: string[], { method = 'GET', headers }: IncomingMessage): boolean {
  for (const name of OVERRIDES) {
    const override = headers[name];
    if (override !== undefined && !methods.includes(String(override).toUpperCase())) return false;
  }
  return methods.includes(method);
}

/** The settings that leave requests out, as one test. `path` has no query. */
export function compileSelection({
  methods,
  when,
  unless,
  exclude,
  maxBody,
}: MirrorSettings): (request: IncomingMessage, path: string) => Skip | undefined {
  const tests = (values: Record<string, string>): ((request: IncomingMessage) => boolean)[] =>
    Object.entries(values).map(([name, value]) => {
      const key = name.toLowerCase();
      return ({ headers }) => (value === '*' ? Object.hasOwn(headers, key) : headers[key] === value);
    });
  const [needed, barred, globs, marker] = [tests(when), tests(unless), exclude.map(compileGlob), MARKER.toLowerCase()];

  return (request, path) => {
    if (request.headers[marker] !== undefined) return 'copy';
    if (request.headers.upgrade?.toLowerCase().includes('websocket')) return 'upgrade';
    if (!hasMethodIn(methods, request)) return 'method';
    if (!needed.every((test) => test(request)) || barred.some((test) => test(request))) return 'header';
    const segments = globs.length > 0 ? segmentsOf(path) : [];
    if (globs.some((fits) => fits(segments))) return 'path';
    return Number(request.headers['content-length']) > maxBody ? 'too-large' : undefined;
  };
}
