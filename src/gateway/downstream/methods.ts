import type { RequestHead } from './client-stream.js';

/** Frameworks that honour these headers would turn a safe method into a write. */
const METHOD_OVERRIDES = ['x-http-method-override', 'x-http-method', 'x-method-override'];

/** Whether the request's method is among `methods`, and so is any method that an override header names. */
export function hasMethodIn(methods: string[], { method = 'GET', headers }: RequestHead): boolean {
  for (const name of METHOD_OVERRIDES) {
    const override = headers[name];
    if (override !== undefined && !methods.includes(String(override).toUpperCase())) return false;
  }
  return methods.includes(method);
}
