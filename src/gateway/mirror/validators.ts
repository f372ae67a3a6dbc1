// A request's validators, such as the ETag in If-None-Match, were given out by stable. The candidate may tag the same
// content differently, so a copy carries none of them.

const CONDITIONS = new Set(['if-none-match', 'if-match', 'if-modified-since', 'if-unmodified-since', 'if-range', 'if']);

/** Most names fail the test of their first letter, which saves lower-casing them. */
const isCondition = (name: string): boolean =>
  (name[0] === 'i' || name[0] === 'I') && CONDITIONS.has(name.toLowerCase());

export function isConditional(rawHeaders: readonly string[]): boolean {
  for (let i = 0; i < rawHeaders.length; i += 2) if (isCondition(rawHeaders[i] as string)) return true;
  return false;
}

/** Drops the validators, and a Range that depends on one. `*` stays, since it asks only whether the resource exists. */
export function withoutValidators(rawHeaders: string[]): string[] {
  if (!isConditional(rawHeaders)) return rawHeaders;
  const hasIfRange = rawHeaders.some((name, i) => i % 2 === 0 && name.toLowerCase() === 'if-range');
  const kept: string[] = [];
  for (let i = 0; i < rawHeaders.length; i += 2) {
    const [name, value] = [rawHeaders[i] as string, rawHeaders[i + 1] as string];
    const isDropped = isCondition(name) ? value !== '*' : hasIfRange && name.toLowerCase() === 'range';
    if (!isDropped) kept.push(name, value);
  }
  return kept;
}

/** Whether a status is one that a condition brings about, so that the same request without it would get another. */
export const answersCondition = (status: number): boolean =>
  status === 304 || status === 412 || status === 206 || status === 416;

/** Whether stable carried out a conditional write. Some services refuse one with 409 or 428, and not with 412. */
export const wasCarriedOut = (status: number): boolean => status > 0 && status < 400 && status !== 304;
