// Reads and writes the header that carries the time a request has left. It is a duration, so clocks need not agree.

export const DEADLINE_HEADER = 'x-request-timeout-ms';

const GRPC = 'grpc-timeout';
const GRPC_UNIT_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };
/** One day is longer than any request, and fits both a timer and gRPC's eight digits. */
export const MAX_DEADLINE_MS = 86_400_000;

/** Parses one value to milliseconds. Only gRPC's header has a unit. */
function parseDuration(header: string, text: string): number | undefined {
  const format = header === GRPC ? /^(\d{1,8})([HMSmun])$/ : /^(-?\d{1,20}(?:\.\d+)?)$/;
  const [, amount, unit = 'm'] = format.exec(text.trim()) ?? [];
  return amount === undefined ? undefined : Number(amount) * (GRPC_UNIT_MS[unit] as number);
}

/** Returns the time left in milliseconds, or undefined if the value is no duration. Of several, it takes the least. */
export function readDeadline(header: string, value: string | string[] | null | undefined): number | undefined {
  const all = String(value ?? '');
  let least = Infinity;
  for (const text of all.includes(',') ? all.split(',') : [all])
    least = Math.min(least, parseDuration(header, text) ?? Infinity);
  return least < Infinity ? Math.min(MAX_DEADLINE_MS, least) : undefined;
}

/** Under a millisecond counts as spent, since some proxies read 0 as no limit. */
export const isSpent = (ms: number): boolean => !(ms >= 1);

export const writeDeadline = (header: string, ms: number): string => `${Math.floor(ms)}${header === GRPC ? 'm' : ''}`;
