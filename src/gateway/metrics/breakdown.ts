import type { EndpointTable } from '../../analysis/endpoints/table.js';
import { RequestHistogram } from '../../common/histogram.js';
import { addByName, type PartCounts, type SideParts } from '../../common/part-counts.js';
import type { CountedStatus } from '../../common/statuses.js';

/** The histogram of one endpoint or one instance, which also remembers how much of it has been read. */
class PartHistogram extends RequestHistogram {
  readonly #read = new RequestHistogram();

  /** Returns the counts since the last call, or undefined if there are none. */
  takeUnread(): PartCounts | undefined {
    const read = this.#read;
    const statuses = [...this.statuses]
      .map(([status, count]) => [status, count - (read.statuses.get(status) ?? 0)])
      .filter(([, count]) => count);
    if (statuses.length === 0) return undefined;
    const buckets: PartCounts['buckets'] = {};
    this.buckets.forEach((count, i) => {
      if (count !== read.buckets[i]) buckets[i] = count - (read.buckets[i] ?? 0);
    });
    read.buckets.set(this.buckets);
    for (const [status, count] of this.statuses) read.statuses.set(status, count);
    return { statuses: Object.fromEntries(statuses), buckets };
  }
}

function getOrAdd(parts: Map<string, PartHistogram>, name: string): PartHistogram {
  let part = parts.get(name);
  if (!part) {
    part = new PartHistogram();
    parts.set(name, part);
  }
  return part;
}

const unreadIn = (parts: Map<string, PartHistogram>): [string, PartCounts][] =>
  [...parts].flatMap(([name, part]): [string, PartCounts][] => {
    const counts = part.takeUnread();
    return counts ? [[name, counts]] : [];
  });

/** Breaks down what one side has served during one release, by endpoint and by instance. */
export class StatsBreakdown {
  readonly endpoints = new Map<string, PartHistogram>();
  readonly instances = new Map<string, PartHistogram>();
  /** The unread counts of endpoints that were evicted from the table, under the names that replace them. */
  #inherited: Record<string, PartCounts> = {};
  #evictions = 0;

  constructor(readonly table: EndpointTable) {}

  add(endpoint: string, instance: string | undefined, ms: number, bucket: number, status: CountedStatus): void {
    getOrAdd(this.endpoints, endpoint).observe(ms, bucket, status);
    if (instance !== undefined) getOrAdd(this.instances, instance).observe(ms, bucket, status);
    if (this.#evictions !== this.table.evictions) this.#dropEvicted();
  }

  /** Returns the counts since the last call. `stalled` lists the endpoint of each request that has stalled. */
  takeUnread(stalled: string[] = []): SideParts {
    this.#dropEvicted();
    const inherited = Object.entries(this.#inherited);
    this.#inherited = {};
    const open = stalled.map((name): [string, PartCounts] => [name, { statuses: {}, buckets: {}, stalled: 1 }]);
    return {
      endpoints: addByName([...unreadIn(this.endpoints), ...inherited, ...open]),
      instances: Object.fromEntries(unreadIn(this.instances)),
    };
  }

  #dropEvicted(): void {
    const { table } = this;
    this.#evictions = table.evictions;
    for (const [name, part] of this.endpoints) {
      if (table.has(name)) continue;
      this.endpoints.delete(name);
      const counts = part.takeUnread();
      if (counts) this.#inherited = addByName([...Object.entries(this.#inherited), [table.successorOf(name), counts]]);
    }
  }
}
