import { addByName, type PartCounts, type SideParts } from '../../common/part-counts.js';
import type { EndpointTable } from '../endpoints/table.js';
import { Histogram } from './histogram.js';

/** What one endpoint or one instance has served, and how much of that has been read. */
class Part extends Histogram {
  readonly #read = new Histogram();

  /** What it has served since the last call, if anything. */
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

function partIn(parts: Map<string, Part>, name: string): Part {
  let part = parts.get(name);
  if (!part) {
    part = new Part();
    parts.set(name, part);
  }
  return part;
}

const unreadIn = (parts: Map<string, Part>): [string, PartCounts][] =>
  [...parts].flatMap(([name, part]): [string, PartCounts][] => {
    const counts = part.takeUnread();
    return counts ? [[name, counts]] : [];
  });

/** What one side has served during one release, by endpoint and by instance. */
export class Parts {
  readonly endpoints = new Map<string, Part>();
  readonly instances = new Map<string, Part>();
  /** What had not been read of the endpoints that have lost their place, by the names that took over. */
  #inherited: Record<string, PartCounts> = {};
  #evictions = 0;

  constructor(readonly table: EndpointTable) {}

  add(endpoint: string, instance: string | undefined, ms: number, bucket: number, status: number): void {
    partIn(this.endpoints, endpoint).count(ms, bucket, status);
    if (instance !== undefined) partIn(this.instances, instance).count(ms, bucket, status);
    if (this.#evictions !== this.table.evictions) this.#dropEvicted();
  }

  /** What has been served since the last call. `stalled` has the endpoint of each request that has stalled. */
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
