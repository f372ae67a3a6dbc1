// Tells from stable's answers to a replay whether the replay is too much for it.
import { type CountedStatus, grpcStatus, isServerError } from '../../common/statuses.js';

/** Plain data, so that a worker can carry it from one window to the next. */
export interface Strain {
  /** Stable's first times on each endpoint, from before the replay reached its rate. */
  firstMs: Record<string, number[]>;
  /** The latest answers, oldest first, as one letter each: `.` for a good one, `e` for an error, `s` for a slow one. */
  recent: string;
}

export const noStrain = (): Strain => ({ firstMs: {}, recent: '' });

const BASELINE_ANSWERS = 3;
const MAX_BASELINES = 200;
const SLOW = { factor: 3, plusMs: 200 };
const SUDDEN = { answers: 20, bad: 10 };
const LASTING = { answers: 100, errors: 15 };

function isSlow({ firstMs }: Strain, endpoint: string, ms: number): boolean {
  const first = firstMs[endpoint] ?? [];
  if (first.length < BASELINE_ANSWERS) {
    if (first.length > 0 || Object.keys(firstMs).length < MAX_BASELINES) firstMs[endpoint] = [...first, Math.round(ms)];
    return false;
  }
  const median = first.toSorted((a, b) => a - b)[1] as number;
  return ms > SLOW.factor * median + SLOW.plusMs;
}

const countOf = (letters: string, pattern: RegExp): number => letters.match(pattern)?.length ?? 0;

/** Adds an answer of stable's. Returns what is wrong with stable, once the replay should stop. */
export function addAnswer(
  strain: Strain,
  endpoint: string,
  { status, ms }: { status: CountedStatus; ms: number },
): string | undefined {
  let letter = '.';
  // gRPC's code 8 is RESOURCE_EXHAUSTED.
  if (isServerError(status) || status === 429 || status === grpcStatus('8')) letter = 'e';
  else if (isSlow(strain, endpoint, ms)) letter = 's';
  strain.recent = (strain.recent + letter).slice(-LASTING.answers);

  const errors = countOf(strain.recent, /e/g);
  if (errors >= LASTING.errors) return `stable failed ${errors} of the last ${strain.recent.length} replayed requests`;
  const latest = strain.recent.slice(-SUDDEN.answers);
  const bad = countOf(latest, /[es]/g);
  return bad >= SUDDEN.bad
    ? `stable failed or was slow on ${bad} of the last ${latest.length} replayed requests`
    : undefined;
}
