// Keeps the counts by endpoint and instance since each recent read, so that a reader has to keep only a cursor.

import { DeclaredEndpoints } from '../../common/declared-endpoints.js';
import { addParts, type SideParts } from '../../common/part-counts.js';
import type { RouteCounts } from '../../spec/admin-api/routes.js';

const MAX_CURSORS = 8;

type PartsBySide = NonNullable<RouteCounts['parts']>;

const NONE: SideParts = { endpoints: {}, instances: {} };
const EMPTY: PartsBySide = { stable: NONE, candidate: NONE };

/** Drops the stalled requests from earlier counts. A request that is still open is in the next reading too. */
function withoutStalled({ endpoints, instances }: SideParts): SideParts {
  const finished = Object.entries(endpoints).flatMap(([name, { statuses, buckets }]) =>
    Object.keys(statuses).length > 0 ? [[name, { statuses, buckets }] as const] : [],
  );
  return { endpoints: Object.fromEntries(finished), instances };
}

/** The counts since each cursor, for one route's requests or its mirror's. Only the primary process keeps them. */
export class CursorCounts {
  #series = '';
  #serial = 0;
  #sinceStart = EMPTY;
  /** The least recently used cursor comes first. */
  readonly #sinceCursor = new Map<string, PartsBySide>();

  /**
   * Adds what each process has served since the last read, and returns all that was served since `cursor`, with a new
   * cursor. A cursor of another series stands for the start of this one. A cursor that is no longer kept gets no parts.
   */
  read(
    series: string,
    unread: PartsBySide[],
    cursor: string,
    patterns: string[],
  ): Pick<RouteCounts, 'parts' | 'cursor'> {
    if (series !== this.#series) {
      this.#series = series;
      this.#sinceStart = EMPTY;
      this.#sinceCursor.clear();
    }
    const declared = new DeclaredEndpoints(patterns);
    const extend = (before: PartsBySide, more: PartsBySide[]): PartsBySide => ({
      stable: addParts([withoutStalled(before.stable), ...more.map(({ stable }) => stable)], declared),
      candidate: addParts([withoutStalled(before.candidate), ...more.map(({ candidate }) => candidate)], declared),
    });
    const latest = [extend(EMPTY, unread)];
    const sinceCursor = this.#sinceCursor;
    this.#sinceStart = extend(this.#sinceStart, latest);
    for (const [key, counts] of sinceCursor) sinceCursor.set(key, extend(counts, latest));

    const parts = cursor.startsWith(`${series}.`) ? sinceCursor.get(cursor) : this.#sinceStart;
    if (parts && sinceCursor.delete(cursor)) sinceCursor.set(cursor, parts);
    const next = `${series}.${++this.#serial}`;
    sinceCursor.set(next, EMPTY);
    if (sinceCursor.size > MAX_CURSORS) sinceCursor.delete(sinceCursor.keys().next().value as string);
    return { parts, cursor: next };
  }
}
