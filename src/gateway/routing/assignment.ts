// Decides whether a request goes to stable or to the candidate.

import { createHash } from 'node:crypto';
import type { Sticky, Targeting } from '../../spec/service/assignment.js';
import type { RequestHead } from '../downstream/client-stream.js';

export const STICKY_COOKIE = 'slipway';
const BUCKETS = 1_000_000;

export interface Assignment {
  toCandidate: boolean;
  /** The value of a Set-Cookie header to add to the reply. */
  cookie?: string;
}

export type Assigner = (request: RequestHead, weight: number) => Assignment;

export const TO_STABLE: Assignment = { toCandidate: false };
const TO_CANDIDATE: Assignment = { toCandidate: true };
const sideOfBucket = (bucket: number, weight: number): Assignment =>
  bucket < (weight * BUCKETS) / 100 ? TO_CANDIDATE : TO_STABLE;

/** Picks at random, because a fixed rotation could fall in step with a pattern in the traffic and bias the gate. */
export const assignAtRandom: Assigner = (_, weight) => sideOfBucket(Math.random() * BUCKETS, weight);

export function cookiesNamed({ headers }: RequestHead, name: string): string[] {
  return (headers.cookie ?? '').split(';').flatMap((pair) => {
    const equals = pair.indexOf('=');
    return equals > 0 && pair.slice(0, equals).trim() === name
      ? pair
          .slice(equals + 1)
          .trim()
          .replace(/^"(.*)"$/, '$1')
      : [];
  });
}

/**
 * Hashes each user to a bucket, and gives the lowest buckets to the candidate. The share of users thus follows the
 * weight: whoever is on the candidate stays there as it grows, and at 0 nobody is left. The hash includes the release,
 * so that it is not always the same users who go first.
 */
function stickyAssigner(sticky: Sticky, release: string): Assigner {
  if (sticky === 'none') return assignAtRandom;
  const bucketOfUser = (user: string): number =>
    createHash('sha256').update(`${release} ${user}`).digest().readUIntBE(0, 6) % BUCKETS;
  return (request, weight) => {
    const user = sticky === 'cookie' ? cookiesNamed(request, STICKY_COOKIE)[0] : request.headers[sticky.header];
    if (user) return sideOfBucket(bucketOfUser(String(user)), weight);
    if (sticky !== 'cookie') return assignAtRandom(request, weight);
    const newUser = Math.random().toString(36).slice(2, 12).padEnd(10, '0');
    const isEncrypted = request.socket !== undefined && 'encrypted' in request.socket;
    const secure = isEncrypted || request.headers['x-forwarded-proto'] === 'https' ? '; Secure' : '';
    return {
      ...sideOfBucket(bucketOfUser(newUser), weight),
      cookie: `${STICKY_COOKIE}=${newUser}; Path=/; Max-Age=86400; HttpOnly; SameSite=Lax${secure}`,
    };
  };
}

/** Returns a release's assigner. Requests that match `target` go to the candidate at any weight. */
export function compileAssigner(release: string, sticky: Sticky = 'none', target?: Targeting): Assigner {
  const assign = stickyAssigner(sticky, release);
  if (!target) return assign;
  const headers = Object.entries(target.headers).map(([name, value]) => [name.toLowerCase(), value] as const);
  const cookies = Object.entries(target.cookies);
  return (request, weight) =>
    headers.some(([name, value]) => request.headers[name] === value) ||
    cookies.some(([name, value]) => cookiesNamed(request, name).includes(value))
      ? TO_CANDIDATE
      : assign(request, weight);
}
