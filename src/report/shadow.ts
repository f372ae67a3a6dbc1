// What the shadow phase found, as tables.

import { causesOf } from '../analysis/causes/causes.js';
import type { FieldKind } from '../analysis/shadow/fields.js';
import type { FieldSummary, ShadowSummary } from '../analysis/shadow/summary.js';
import { formatCount, formatShare } from '../common/format.js';
import { sum } from '../common/lists.js';
import { whereSeen } from './differences.js';
import type { Table } from './model.js';

const KINDS: Record<FieldKind, string> = {
  value: 'value',
  type: 'type',
  presence: 'missing or extra',
  length: 'length',
  order: 'order',
  shape: 'shape of a noisy value',
  error: 'one side failed',
};

const VERDICTS = { mismatch: 'mismatch', error: 'judged as errors', undecided: 'undecided', noise: 'noise' } as const;

const NOT_COPIED: Record<string, string> = {
  copy: 'It was itself a copy.',
  upgrade: 'It opened a WebSocket.',
  method: 'Its method is not in methods.',
  'grpc-method': 'Its gRPC method is not in grpc.methods, and is not declared free of side effects.',
  'grpc-stream': 'Its gRPC method is a stream.',
  'grpc-unknown': "Its gRPC method is not in stable's schema.",
  'grpc-schema': "Stable's schema had not been read, so it was not known whether the call may be copied.",
  mutation: 'It was a GraphQL mutation.',
  subscription: 'It was a GraphQL subscription.',
  persisted: 'It was a persisted GraphQL operation whose text the gateway could not supply, so it may be a mutation.',
  ambiguous: 'It was a GraphQL request that servers may read in different ways, so it may be a mutation.',
  unreadable: 'It went to a GraphQL path, but was an upload, invalid, or too large to read.',
  header: 'It was left out by when or unless, or its headers cannot be forwarded.',
  path: 'Its path is in exclude.',
  'too-large': 'Its body was over maxBody.',
  busy: 'The mirror was at maxInFlight or out of memory, or the upload outlasted the timeout.',
  down: 'The shadow had stopped answering, and was only being probed.',
  live: 'The shadow was already serving this route.',
  conditional: 'It was a conditional write, which stable did not carry out.',
  'client-left': 'The client left before its request was complete.',
};

const NOT_COMPARED: Record<string, string> = {
  failed: 'One side gave no reply, or both failed. The gate on errors counts these.',
  'graphql-error': 'Only the candidate had GraphQL errors. The gate on errors counts these.',
  'unknown-hash': 'Stable asked for the text of a persisted query.',
  slow: 'Stable took longer than the timeout.',
  stream: 'The replies were event streams, or came in parts.',
  'too-large': 'A reply was over maxBody, or eight times that once decompressed.',
  'too-deep': 'A reply was nested over 128 deep.',
  'too-complex': 'The replies would have taken too much time or memory.',
  'unknown-encoding': 'A reply was compressed in a way that cannot be read.',
  'no-schema':
    'The gRPC replies differed in their bytes, and there was no schema to decode them. This counts against a pass.',
  'wrong-schema': "Stable's own gRPC reply did not fit the schema. This counts against a pass.",
  busy: 'The comparer was too far behind.',
  conditional: 'Stable answered a validator, as with a 304, and repeats had no room to ask again without it.',
  'client-left': 'The client left before stable had answered.',
};

const rateOf = ({ count, compared }: FieldSummary): string =>
  `${formatShare(count / compared)} (${formatCount(count)} of ${formatCount(compared)})`;

const stableVariation = ({ repeats, varied }: FieldSummary): string =>
  repeats > 0 ? `${formatCount(varied)} of ${formatCount(repeats)}` : 'not repeated';

/** Groups the fields by route. The routes stay in the order in which they first appear. */
function byRoute(fields: FieldSummary[]): FieldSummary[] {
  const routes = fields.map(({ route }) => route);
  return fields.toSorted((a, b) => routes.indexOf(a.route) - routes.indexOf(b.route));
}

/** Adds up each field over its routes. */
function byField(fields: FieldSummary[]): FieldSummary[] {
  const keys = fields.map(({ kind, path }) => `${kind} ${path}`);
  return [...new Set(keys)].map((key) => {
    const own = fields.filter((_, i) => keys[i] === key);
    const first = own[0] as FieldSummary;
    const total = (name: 'count' | 'compared' | 'repeats' | 'varied'): number => sum(own.map((field) => field[name]));
    const route = own.length > 1 ? `${first.route} and ${own.length - 1} more` : first.route;
    return {
      ...first,
      route,
      count: total('count'),
      compared: total('compared'),
      repeats: total('repeats'),
      varied: total('varied'),
    };
  });
}

const COLUMNS = ['Route', 'Field', 'Differs in', 'Replies', 'Stable varied'];
const row = (field: FieldSummary): string[] => [
  field.route,
  field.path,
  KINDS[field.kind],
  rateOf(field),
  stableVariation(field),
];

/** Mismatches are shown by their causes. They are listed here only for a summary that has no `changes`. */
export function shadowTables({ fields, moreFields, changes, skipped, uncompared, grpc }: ShadowSummary): Table[] {
  const differences = byRoute(fields.filter(({ verdict }) => (changes ? verdict === 'error' : verdict !== 'noise')));
  const undecided = causesOf(changes?.filter(({ verdict }) => verdict === 'undecided') ?? []);
  const skippedRows = (what: string, counts: Record<string, number>, reasons: Record<string, string>): string[][] =>
    Object.entries(counts).map(([reason, count]) => [what, reason, formatCount(count), reasons[reason] ?? '']);
  const more = moreFields > 0 && !changes ? ` ${formatCount(moreFields)} rarer fields are not listed.` : '';
  return [
    {
      title: 'Not yet known to be noise or wrong',
      columns: ['Difference', 'Seen in'],
      rows: undecided.map((cause) => [cause.title, whereSeen(cause)]),
      note: 'Stable has not been asked again often enough. These have no examples, since noise is often a token.',
    },
    {
      title: changes ? 'Replies in which one side failed' : 'Differences in the shadow',
      columns: [...COLUMNS, 'Finding'],
      rows: differences.map((field) => [...row(field), VERDICTS[field.verdict]]),
      note: `Where the candidate differed, stable was asked again. "Stable varied" is how often it then differed from itself.${more}`,
    },
    {
      title: 'Examples',
      columns: ['Route', 'Field', 'Stable', 'Candidate', 'Copy'],
      rows: differences.flatMap(({ route, path, examples }) =>
        examples.map(({ stable, candidate, id }) => [route, path, stable, candidate, id]),
      ),
      note: 'Values are shortened and redacted. "Copy" is the X-Slipway-Shadow-Id header that the candidate was sent.',
    },
    {
      title: 'Judged to be noise',
      columns: COLUMNS,
      rows: byField(fields.filter(({ verdict }) => verdict === 'noise')).map(row),
      note: `These also differ between two replies of stable, so they do not count.${differences.length > 0 ? '' : more}`,
    },
    {
      title: 'Left out of the shadow',
      columns: ['What', 'Reason', 'Requests', 'Meaning'],
      rows: [
        ...skippedRows('not copied', skipped, NOT_COPIED),
        ...skippedRows('not compared', uncompared, NOT_COMPARED),
      ],
      note: 'The verdict says nothing about requests like these.',
    },
    {
      title: 'gRPC methods left out of the shadow',
      columns: ['Method', 'Reason', 'Meaning'],
      rows: Object.entries(grpc?.leftOut ?? {}).map(([method, why]) => [
        method,
        why,
        NOT_COPIED[why] ?? NOT_COMPARED[why] ?? '',
      ]),
      note: grpc?.problems.join('; ') || undefined,
    },
  ];
}
