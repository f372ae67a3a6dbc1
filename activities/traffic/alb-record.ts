// A route's record as tags, whose values are short and take few characters.
import { compareFences } from '../../src/runs/fence.js';
import { failure } from '../failures.js';
import { type RouteRecord, routeRecord } from './weighted.js';

/** A tag for each kind of write. Tags have no compare-and-swap, and this way a late write cannot erase a later one. */
const KEYS = ['slipway:shift', 'slipway:promotion', 'slipway:rollback'] as const;
const MAX_VALUE = 256;

export function tagOf({ fence: { epoch, sequence, owner }, stable, version, weight, until }: RouteRecord): {
  Key: string;
  Value: string;
} {
  const start = [1, epoch, sequence, owner, stable, weight ?? '-', until].join(' ');
  const named =
    version === null ? '-' : /^[\w.:/+@-]+$/.test(version) ? `=${version}` : Buffer.from(version).toString('base64url');
  const Key = weight !== null ? KEYS[0] : sequence === Number.MAX_SAFE_INTEGER ? KEYS[2] : KEYS[1];
  return { Key, Value: `${start} ${start.length + named.length < MAX_VALUE ? named : '-'}` };
}

function recordOf({ Key, Value = '' }: { Key?: string; Value?: string }): RouteRecord {
  const [format, epoch, sequence, owner, stable, weight, until, named = '-'] = Value.split(' ');
  const { data } = routeRecord.safeParse({
    format: Number(format),
    fence: { epoch: Number(epoch), sequence: Number(sequence), owner },
    holder: `release ${owner}`,
    stable: Number(stable),
    version: named === '-' ? null : named[0] === '=' ? named.slice(1) : Buffer.from(named, 'base64url').toString(),
    weight: weight === '-' ? null : Number(weight),
    until: Number(until),
  });
  if (data) return data;
  throw failure('badInput', `the tag ${Key} is damaged, or of a later version`);
}

export function latestRecord(tags: { Key?: string; Value?: string }[]): RouteRecord | undefined {
  const records = tags.filter(({ Key }) => KEYS.some((key) => key === Key)).map(recordOf);
  return records.sort((a, b) => compareFences(a.fence, b.fence)).at(-1);
}
