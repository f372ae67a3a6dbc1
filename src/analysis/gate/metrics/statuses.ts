// Sorts replies by how far they are from a success, so that a worse mix of statuses shows though it has no error.
import { GRAPHQL_ERROR } from '../../../common/statuses.js';
import type { Sample, Sides } from '../sample.js';

const isSuccess = (status: string): boolean => /^[12]..$/.test(status) || status === '304' || status === 'grpc 0';
const isRedirect = (status: string): boolean => /^3..$/.test(status) && !isSuccess(status);

function countWhere({ statuses = {} }: Sample, holds: (status: string) => boolean): number {
  let total = 0;
  for (const [status, count] of Object.entries(statuses)) if (holds(status)) total += count;
  return total;
}

/** Counts the replies that are not a success: redirects, refusals and errors. */
export const unsuccessful = (sample: Sample): number =>
  Math.max(
    sample.errors,
    countWhere(sample, (status) => !isSuccess(status)),
  );

/** Counts refusals and errors but not redirects, for a service whose right answer is a redirect. */
export const rejected = (sample: Sample): number =>
  Math.max(
    sample.errors,
    countWhere(sample, (status) => !isSuccess(status) && !isRedirect(status)),
  );

/** Whether both sides were counted by status. A side with no request has nothing to count. */
export const hasStatuses = ({ stable, candidate }: Sides): boolean =>
  [stable, candidate].some(({ statuses }) => statuses) &&
  [stable, candidate].every(({ statuses, requests }) => statuses || requests === 0);

/** For each status that is not a success, how many the candidate gave, and how many stable's rate would explain. */
export type StatusCounts = Record<string, [given: number, expected: number]>;

export function compareStatuses({ stable, candidate }: Sides): StatusCounts {
  const scale = stable.requests > 0 ? candidate.requests / stable.requests : 0;
  const names = new Set([stable, candidate].flatMap(({ statuses = {} }) => Object.keys(statuses)));
  return Object.fromEntries(
    [...names]
      .filter((status) => !isSuccess(status))
      .map((status) => [status, [candidate.statuses?.[status] ?? 0, scale * (stable.statuses?.[status] ?? 0)]]),
  );
}

/** Returns the statuses that the candidate gave too often, the clearest first. */
export function grownStatuses(counts: StatusCounts): string[] {
  const surprise = ([given, expected]: [number, number]): number => (given - expected) / Math.sqrt(expected + 1);
  return Object.entries(counts)
    .filter(([, pair]) => surprise(pair) > 0)
    .sort(([, a], [, b]) => surprise(b) - surprise(a))
    .map(([status]) => status);
}

export function describeStatus(status: string): string {
  if (status === '0') return 'no reply';
  if (status === GRAPHQL_ERROR) return 'GraphQL errors';
  return status.startsWith('grpc ') ? `gRPC status ${status.slice(5)}` : `status ${status}`;
}
