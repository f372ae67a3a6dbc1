// How the time that a request has left travels in a header. It is a duration, so no two clocks need agree.

export const DEADLINE_HEADER = 'x-request-timeout-ms';

const GRPC = 'grpc-timeout';
const GRPC_UNIT_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };
/** Longer than any request, and within what a timer and gRPC's eight digits can hold. */
export const MAX_DEADLINE_MS = 86_400_000;

/** Milliseconds, or nothing if the value is not a duration. Of several values, the least holds. */
export function readDeadline(header: string, value: string | string[] | null | undefined): number | undefined {
  const times = String(value ?? '')
    .split(',')
    .flatMap((text) => {
      const [, amount, unit = 'm'] =
        (header === GRPC ? /^(\d{1,8})([HMSmun])$/ : /^(-?\d{1,20}(?:\.\d+)?)$/).exec(text.trim()) ?? [];
      return amount === undefined ? [] : Number(amount) * (GRPC_UNIT_MS[unit] as number);
    });
  return times.length > 0 ? Math.min(MAX_DEADLINE_MS, ...times) : undefined;
}

/** Under a millisecond counts as spent, since some proxies read 0 as no limit. */
export const isSpent = (ms: number): boolean => !(ms >= 1);

export const writeDeadline = (header: string, ms: number): string => `${Math.floor(ms)}${header === GRPC ? 'm' : ''}`;
