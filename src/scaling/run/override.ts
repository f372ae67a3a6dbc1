import { toMilliseconds, UNIT_MS } from '../../common/format.js';

const USUAL_MS = UNIT_MS.h;
const LONGEST_MS = 7 * UNIT_MS.d;
const MAX_REPLICAS = 1_000_000;

export interface OverrideRequest {
  replicas: number;
  /** A duration such as `30m`, up to `7d`. Defaults to an hour. */
  for?: string;
}

/** What an `override` signal asks for, or why it cannot be followed. Anything can be typed into the web UI. */
export function parseOverride(payload: unknown): { replicas: number; forMs: number } | string {
  const { replicas, for: length } =
    typeof payload === 'object' && payload !== null
      ? (payload as Record<string, unknown>)
      : { replicas: payload, for: undefined };
  const count =
    typeof replicas === 'number' || typeof replicas === 'string'
      ? Number(/^\d+$/.exec(String(replicas).trim())?.[0])
      : Number.NaN;
  if (!(count <= MAX_REPLICAS))
    return 'it needs a whole number of replicas, such as 20 or {"replicas": 20, "for": "2h"}';
  if (length === undefined) return { replicas: count, forMs: USUAL_MS };
  const forMs = typeof length === 'string' && /^(\d+[smhd])+$/.test(length) ? toMilliseconds(length) : 0;
  return forMs > 0 && forMs <= LONGEST_MS
    ? { replicas: count, forMs }
    : 'it must last from 1s to 7d, written as 30m or 2h';
}
