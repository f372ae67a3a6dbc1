import { toMilliseconds, UNIT_MS } from '../../common/format.js';

const DEFAULT_MS = UNIT_MS.h;
const LONGEST_MS = 7 * UNIT_MS.d;
const MAX_REPLICAS = 1_000_000;

export interface OverrideRequest {
  replicas: number;
  /** A duration such as `30m`, up to `7d`. Defaults to an hour. */
  for?: string;
}

/** Returns a whole number that was given as a number or as text, or NaN. */
function countOf(value: unknown): number {
  if (typeof value !== 'number' && typeof value !== 'string') return Number.NaN;
  return Number(/^\d+$/.exec(String(value).trim())?.[0]);
}

/** Returns what an `override` signal asks for, or why it is invalid. The web UI lets a person send any payload. */
export function parseOverride(payload: unknown): { replicas: number; forMs: number } | string {
  const isObject = typeof payload === 'object' && payload !== null;
  const request: { replicas?: unknown; for?: unknown } = isObject ? payload : { replicas: payload };
  const replicas = countOf(request.replicas);
  if (!(replicas <= MAX_REPLICAS)) {
    return 'it needs a whole number of replicas, such as 20 or {"replicas": 20, "for": "2h"}';
  }
  const duration = request.for;
  if (duration === undefined) return { replicas, forMs: DEFAULT_MS };
  const forMs = typeof duration === 'string' && /^(\d+[smhd])+$/.test(duration) ? toMilliseconds(duration) : 0;
  return forMs > 0 && forMs <= LONGEST_MS ? { replicas, forMs } : 'it must last from 1s to 7d, written as 30m or 2h';
}
