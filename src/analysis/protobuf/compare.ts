// Compares the two replies to a gRPC call: first the status, then the message.
import { GRPC_SERVER_ERRORS } from '../../common/statuses.js';
import { headerOf } from '../diff/body.js';
import type { CompiledRules } from '../diff/rules.js';
import { ComparisonSkipped, type Reply } from '../diff/types.js';
import type { FieldDiff, FieldDifference } from '../shadow/fields.js';
import { type ReplyType, withBareMessage, withJsonMessage, withoutMessage } from './reply.js';
import { InvalidMessage } from './types.js';

const CODE_NAMES =
  'OK CANCELLED UNKNOWN INVALID_ARGUMENT DEADLINE_EXCEEDED NOT_FOUND ALREADY_EXISTS PERMISSION_DENIED RESOURCE_EXHAUSTED FAILED_PRECONDITION ABORTED OUT_OF_RANGE UNIMPLEMENTED INTERNAL UNAVAILABLE DATA_LOSS UNAUTHENTICATED'.split(
    ' ',
  );
const OK = 0;
const UNKNOWN = 2;

/** A client takes a status that is missing or is no code for UNKNOWN. */
function codeOf(reply: Reply): number {
  const text = headerOf(reply, 'grpc-status') ?? '';
  return /^\d+$/.test(text) && Number(text) < CODE_NAMES.length ? Number(text) : UNKNOWN;
}

function statusDifference(a: number, b: number): FieldDifference {
  const hasFailed = [a, b].some((code) => GRPC_SERVER_ERRORS.includes(String(code)));
  const example = { stable: `${a} ${CODE_NAMES[a]}`, candidate: `${b} ${CODE_NAMES[b]}` };
  return { path: 'grpc-status', kind: hasFailed ? 'error' : 'value', direction: 0, example };
}

/** `candidateOnly` makes such a pair count against a pass, since the replies differ and may be wrong. */
const undecodable = (skipped: 'no-schema' | 'wrong-schema'): FieldDiff => ({ skipped, candidateOnly: true });

function whyNotDecoded(error: unknown, isCandidate: boolean): FieldDiff {
  if (error instanceof ComparisonSkipped) return { skipped: error.reason, candidateOnly: isCandidate };
  if (!(error instanceof InvalidMessage)) throw error;
  if (!isCandidate) return undecodable('wrong-schema');
  const example = { stable: '(a valid message)', candidate: `(${error.message})` };
  return { differences: [{ path: 'body', kind: 'type', direction: 1, example }] };
}

type Diff = (stable: Reply, candidate: Reply) => FieldDiff;

/** Converts stable's reply and then the candidate's, and passes them on unless one of them cannot be converted. */
function convertBoth(replies: [Reply, Reply], convert: (reply: Reply) => Reply, next: Diff): FieldDiff {
  const converted: Reply[] = [];
  try {
    for (const reply of replies) converted.push(convert(reply));
  } catch (error) {
    return whyNotDecoded(error, converted.length > 0);
  }
  return next(...(converted as [Reply, Reply]));
}

const isJson = ({ headers }: Reply): boolean => headers['content-type'] === 'application/json';

/** `type` is undefined if there is no schema. `diff` compares two HTTP replies. */
export function diffCall(
  replies: [stable: Reply, candidate: Reply],
  type: ReplyType | undefined,
  { body, maxBytes }: Pick<CompiledRules, 'body' | 'maxBytes'>,
  diff: Diff,
): FieldDiff {
  const [a, b] = replies.map(codeOf) as [number, number];
  if (a !== b) return { differences: [statusDifference(a, b)] };
  if (a !== OK || body === 'none') return convertBoth(replies, withoutMessage, diff);
  const diffMessages: Diff = (stable, candidate) => {
    const areSame = Buffer.compare(stable.body, candidate.body) === 0;
    if (areSame || body === 'bytes' || isJson(stable)) return diff(stable, candidate);
    if (!type) return undecodable('no-schema');
    return convertBoth([stable, candidate], (bare) => withJsonMessage(bare, type), diff);
  };
  return convertBoth(replies, (reply) => withBareMessage(reply, maxBytes), diffMessages);
}
