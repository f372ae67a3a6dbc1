// Keeps the counts by endpoint and instance since each recent read, so that a reader has to keep only a cursor.
import { DeclaredEndpoints } from '../../common/declared-endpoints.js';
import { addParts, type SideParts } from '../../common/part-counts.js';
import type { RouteCounts } from '../../spec/admin-api/routes.js';

const MAX_CURSORS = 8;

type Sides = NonNullable<RouteCounts['parts']>;

const NONE: SideParts = { endpoints: {}, instances: {} };
const EMPTY: Sides = { stable: NONE, candidate: NONE };

/** A request that is still open is in the next reading too, so what has stalled is never carried over. */
function finishedIn({ endpoints, instances }: SideParts): SideParts {
  const finished = Object.entries(endpoints).flatMap(([name, { statuses, buckets }]) =>
    Object.keys(statuses).length > 0 ? [[name, { statuses, buckets }] as const] : [],
  );
  return { endpoints: Object.fromEntries(finished), instances };
}

/** The windows of one route's requests, or of its mirror's. Only the process that leads has them. */
export class Windows {
  #series = '';
  #serial = 0;
  #sinceStart = EMPTY;
  /** The cursor that was given or used longest ago comes first. */
  readonly #sinceCursor = new Map<string, Sides>();

  /**
   * Takes what each process has served since the last read, and gives all that was served since `cursor`. A cursor of
   * another series stands for the start of this one. There are no parts for a cursor that is no longer kept.
   */
  read(series: string, unread: Sides[], cursor: string, patterns: string[]): Pick<RouteCounts, 'parts' | 'cursor'> {
    if (series !== this.#series) {
      [this.#series, this.#sinceStart] = [series, EMPTY];
      this.#sinceCursor.clear();
    }
    const declared = new DeclaredEndpoints(patterns);
    const extend = (before: Sides, more: Sides[]): Sides => ({
      stable: addParts([finishedIn(before.stable), ...more.map(({ stable }) => stable)], declared),
      candidate: addParts([finishedIn(before.candidate), ...more.map(({ candidate }) => candidate)], declared),
    });
    const latest = [extend(EMPTY, unread)];
    const windows = this.#sinceCursor;
    this.#sinceStart = extend(this.#sinceStart, latest);
    for (const [key, window] of windows) windows.set(key, extend(window, latest));

    const parts = cursor.startsWith(`${series}.`) ? windows.get(cursor) : this.#sinceStart;
    if (parts && windows.delete(cursor)) windows.set(cursor, parts);
    const next = `${series}.${++this.#serial}`;
    windows.set(next, EMPTY);
    if (windows.size > MAX_CURSORS) windows.delete(windows.keys().next().value as string);
    return { parts, cursor: next };
  }
}
