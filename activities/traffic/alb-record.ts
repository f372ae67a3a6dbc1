// Stores a route's record in the tags of an ALB's rule. A tag's value is short, and allows few characters.
import { compareFences } from '../../src/runs/fence.js';
import { failure } from '../failures.js';
import { type RouteRecord, routeRecord } from './weighted.js';

/**
 * Each kind of write has a tag of its own. Tags have no compare-and-swap, and this way a late write cannot erase a
 * later one.
 */
const KEYS = { shift: 'slipway:shift', promotion: 'slipway:promotion', rollback: 'slipway:rollback' };
const MAX_VALUE = 256;

const NO_VERSION = '-';

/** A version that a tag can hold is written after `=`, and any other in base64. */
function encodeVersion(version: string | null): string {
  if (version === null) return NO_VERSION;
  return /^[\w.:/+@-]+$/.test(version) ? `=${version}` : Buffer.from(version).toString('base64url');
}

function decodeVersion(text: string): string | null {
  if (text === NO_VERSION) return null;
  return text.startsWith('=') ? text.slice(1) : Buffer.from(text, 'base64url').toString();
}

function keyOf({ fence, weight }: RouteRecord): string {
  if (weight !== null) return KEYS.shift;
  return fence.sequence === Number.MAX_SAFE_INTEGER ? KEYS.rollback : KEYS.promotion;
}

export function tagOf(record: RouteRecord): { Key: string; Value: string } {
  const { fence, stable, weight, until } = record;
  const start = [1, fence.epoch, fence.sequence, fence.owner, stable, weight ?? '-', until].join(' ');
  const version = encodeVersion(record.version);
  return { Key: keyOf(record), Value: `${start} ${start.length + version.length < MAX_VALUE ? version : NO_VERSION}` };
}

function recordOf({ Key, Value = '' }: { Key?: string; Value?: string }): RouteRecord {
  const [format, epoch, sequence, owner, stable, weight, until, version = NO_VERSION] = Value.split(' ');
  const { data } = routeRecord.safeParse({
    format: Number(format),
    fence: { epoch: Number(epoch), sequence: Number(sequence), owner },
    holder: `release ${owner}`,
    stable: Number(stable),
    version: decodeVersion(version),
    weight: weight === '-' ? null : Number(weight),
    until: Number(until),
  });
  if (data) return data;
  throw failure('badInput', `the tag ${Key} is damaged, or of a later version`);
}

export function latestRecord(tags: { Key?: string; Value?: string }[]): RouteRecord | undefined {
  const records = tags.filter(({ Key = '' }) => Object.values(KEYS).includes(Key)).map(recordOf);
  return records.sort((a, b) => compareFences(a.fence, b.fence)).at(-1);
}
