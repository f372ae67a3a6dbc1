// Which side a request goes to.
import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Sticky, Targeting } from '../../spec/service/assignment.js';

export const STICKY_COOKIE = 'slipway';
const PLACES = 1_000_000;

export interface Assignment {
  toCandidate: boolean;
  /** A Set-Cookie to add to the reply. */
  cookie?: string;
}

export type Assigner = (request: IncomingMessage, weight: number) => Assignment;

export const TO_STABLE: Assignment = { toCandidate: false };
const TO_CANDIDATE: Assignment = { toCandidate: true };
const at = (place: number, weight: number): Assignment => (place < (weight * PLACES) / 100 ? TO_CANDIDATE : TO_STABLE);

/** At random: a fixed rota could fall in step with a pattern in the traffic, and bias the comparison. */
export const byChance: Assigner = (_, weight) => at(Math.random() * PLACES, weight);

export function cookiesNamed({ headers }: IncomingMessage, name: string): string[] {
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
 * A user is given a place, not a side. So the share of users follows the weight, whoever is on the candidate stays as it
 * grows, and at 0 nobody is left. The place depends on the release too, so it is not always the same users who go first.
 */
function stickyAssigner(sticky: Sticky, release: string): Assigner {
  if (sticky === 'none') return byChance;
  const placeOf = (user: string): number =>
    createHash('sha256').update(`${release} ${user}`).digest().readUIntBE(0, 6) % PLACES;
  return (request, weight) => {
    const user = sticky === 'cookie' ? cookiesNamed(request, STICKY_COOKIE)[0] : request.headers[sticky.header];
    if (user) return at(placeOf(String(user)), weight);
    if (sticky !== 'cookie') return byChance(request, weight);
    const fresh = Math.random().toString(36).slice(2, 12).padEnd(10, '0');
    const secure = 'encrypted' in request.socket || request.headers['x-forwarded-proto'] === 'https' ? '; Secure' : '';
    return {
      ...at(placeOf(fresh), weight),
      cookie: `${STICKY_COOKIE}=${fresh}; Path=/; Max-Age=86400; HttpOnly; SameSite=Lax${secure}`,
    };
  };
}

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
