// The records that a `DifferenceTracker` keeps of each route and field.
import type { Example } from '../../spec/admin-api/mirrors.js';
import type { FieldCounts } from './noise.js';

export interface RouteGroup {
  route: string;
  /** Whether stable may be asked again for this route's requests, which is not so for writes. */
  repeatable: boolean;
  compared: number;
  fields: Map<string, TrackedField>;
  /** The ids of the fields that have been singled out, each with its counts once it has any. */
  singledOut: Map<number, TrackedField | undefined>;
}

export interface TrackedField extends FieldCounts {
  id: number;
  group: RouteGroup;
  examples: Example[];
}

/** What a tracker needs of its mirror. */
export interface TrackerContext {
  stableInstances(): number;
  /** Asks for a route that was grouped with others to be counted by itself. */
  singleOutRoute(ownRoute: string): void;
}

export const keyOf = ({ kind, path }: Pick<FieldCounts, 'kind' | 'path'>): string => `${kind} ${path}`;
