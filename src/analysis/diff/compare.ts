// The comparer finds the differences between two HTTP replies by meaning, and not by bytes. Start reading here.
//
// `findDifferences` compares the statuses, then the chosen headers, then the bodies. body.ts decodes each body into
// JSON, text or bytes. walk.ts compares JSON under the user's rules (rules.ts). HTML and XML are compared element by
// element, and other text line by line (compare-text.ts). A body beyond the limits of size or work is skipped, and
// never counts as equal.
import { SlipwayError } from '../../common/errors.js';
import { withoutNumber } from '../../common/markup-names.js';
import { formatPath, type Segment } from '../../common/selector.js';
import { type Content, decodeBody, headerOf, mediaTypeOf } from './body.js';
import { compareText } from './compare-text.js';
import type { Json } from './json.js';
import { JsonNumber } from './numbers.js';
import { type CompiledRules, compileRules } from './rules.js';
import {
  ComparisonSkipped,
  type DifferenceKind,
  type RawDifference,
  type Reply,
  type Rules,
  type SkipReason,
} from './types.js';
import { compareJson } from './walk.js';

const MAX_DIFFERENCES = 1000;
/** Two bodies with the same bytes mean the same only if these headers agree. */
const DECODING_HEADERS = ['content-encoding', 'content-type', 'grpc-encoding', 'grpc-status'];

export interface Difference {
  /** `status`, `header NAME`, `body`, `body line N`, or a place in JSON such as `$.items[0].price`. */
  path: string;
  kind: DifferenceKind | 'skipped';
}

export interface Comparison {
  equal: boolean;
  /** The first thousand differences. */
  differences: Difference[];
  /** Why the bodies were not compared. They then do not count as equal. */
  skipped?: SkipReason;
}

type DifferenceListener = (found: RawDifference) => void;

const sameBytes = (a: Uint8Array, b: Uint8Array): boolean => Buffer.compare(a, b) === 0;

const hasSameRawBody = (a: Reply, b: Reply): boolean =>
  sameBytes(a.body, b.body) && DECODING_HEADERS.every((name) => headerOf(a, name) === headerOf(b, name));

/** Whether two replies are the same byte for byte in all that is compared. This is cheap enough for the main thread. */
export const isIdentical = (a: Reply, b: Reply, { headers }: Pick<CompiledRules, 'headers'>): boolean =>
  a.status === b.status && headers.every((name) => headerOf(a, name) === headerOf(b, name)) && hasSameRawBody(a, b);

/** Reports every difference to `report`. Throws `ComparisonSkipped` if a body is beyond the limits. */
export function findDifferences(
  stable: Reply,
  candidate: Reply,
  rules: CompiledRules,
  report: DifferenceListener,
): void {
  const isIgnored = (found: RawDifference): boolean =>
    rules.ignoredParts.length > 0 && namesOf(found).some((name) => rules.ignoredParts.includes(name));
  // Ignored fields of JSON are left out as the documents are compared.
  const reportUnlessIgnored: DifferenceListener = (found) => {
    if (found.part === 'json' || !isIgnored(found)) report(found);
  };
  compareStatus(stable, candidate, reportUnlessIgnored);
  compareHeaders(stable, candidate, rules, reportUnlessIgnored);
  compareBodies(stable, candidate, rules, reportUnlessIgnored);
}

function compareStatus(stable: Reply, candidate: Reply, report: DifferenceListener): void {
  if (stable.status === candidate.status) return;
  const statusOf = ({ status }: Reply): Json => new JsonNumber(String(status));
  report({ part: 'status', path: [], kind: 'value', stable: statusOf(stable), candidate: statusOf(candidate) });
}

function compareHeaders(
  stable: Reply,
  candidate: Reply,
  { headers, body }: CompiledRules,
  report: DifferenceListener,
): void {
  for (const name of headers) {
    const [a, b] = [stable, candidate].map((reply) => {
      const value = headerOf(reply, name);
      // The charset is accounted for when the body is decoded.
      return name === 'content-type' && value !== undefined && body !== 'bytes' ? mediaTypeOf(value) : value;
    });
    if (a === b) continue;
    let kind: DifferenceKind = 'value';
    if (a === undefined) kind = 'extra';
    if (b === undefined) kind = 'missing';
    report({ part: 'header', path: [name], kind, stable: a, candidate: b });
  }
}

function compareBodies(stable: Reply, candidate: Reply, rules: CompiledRules, report: DifferenceListener): void {
  if (rules.body === 'none' || hasSameRawBody(stable, candidate)) return;
  const stableContent = decodeBody(stable, rules.body, rules.maxBytes);
  let candidateContent: Content;
  try {
    candidateContent = decodeBody(candidate, rules.body, rules.maxBytes);
  } catch (error) {
    if (error instanceof ComparisonSkipped) error.candidateOnly = true;
    throw error;
  }
  compareContent(stableContent, candidateContent, rules, report);
}

function compareContent(a: Content, b: Content, rules: CompiledRules, report: DifferenceListener): void {
  const reportWholeBody = (kind: DifferenceKind, describe: (content: Content) => string): void =>
    report({ part: 'body', path: [], kind, stable: describe(a), candidate: describe(b) });
  const isEmpty = ({ form, value }: Content): boolean => form !== 'JSON' && value.length === 0;
  const formOf = (content: Content): string => (isEmpty(content) ? 'empty' : content.form);

  if (formOf(a) !== formOf(b)) {
    reportWholeBody('type', formOf);
  } else if (a.form === 'JSON' && b.form === 'JSON') {
    compareJson(a.value, b.value, rules, (path, kind, stable, candidate) =>
      report({ part: 'json', path, kind, stable, candidate }),
    );
  } else if (a.form === 'text' && b.form === 'text') {
    compareText(a.value, b.value, a.syntax, rules, report);
  } else if (!isEmpty(a) && !sameBytes(a.value as Uint8Array, b.value as Uint8Array)) {
    reportWholeBody('value', ({ value }) => `${(value as Uint8Array).length} bytes`);
  }
}

/** Names a chunk of text by its label and, with `withIndex`, by its place among the chunks with that label. */
function chunkName([label, index]: Segment[], withIndex: boolean): string {
  if (label === 'line') return index === undefined || !withIndex ? 'body' : `body line ${Number(index) + 1}`;
  return `body ${label}${withIndex && index ? ` ${Number(index) + 1}` : ''}`;
}

/** Names a difference in text, as a report does. */
export const textPath = ({ name, path }: RawDifference): string => name ?? chunkName(path, true);

/** Lists the names by which a rule can ignore a difference that is not in JSON. */
function namesOf(found: RawDifference): string[] {
  if (found.part !== 'text') return [pathOf(found)];
  const chunks = found.chunks?.().map(({ label, index }) => [label, index]) ?? [found.path];
  const ofChunks = chunks.flatMap((path) => [chunkName(path, false), chunkName(path, true)]);
  return [pathOf(found), textPath(found), withoutNumber(textPath(found)), ...ofChunks];
}

/** Returns the place of a difference, in the form of `Difference.path`. */
export function pathOf(found: RawDifference): string {
  const { part, path, line = found.chunks?.()[0]?.line } = found;
  if (part === 'json') return formatPath(path);
  if (found.markup?.kind === 'order') return 'body';
  if (part === 'text') return line ? `body line ${line}` : textPath(found);
  return part === 'header' ? `header ${path[0]}` : part;
}

const isPlainObject = (headers: unknown): boolean =>
  typeof headers === 'object' && headers !== null && !(Symbol.iterator in headers);

function checkReply(name: string, reply: Reply): Reply {
  if (Number.isInteger(reply?.status) && isPlainObject(reply.headers) && ArrayBuffer.isView(reply.body)) return reply;
  throw new SlipwayError(
    'bad-input',
    `${name} must be { status, headers, body }, with the headers as a plain object and the body as a Uint8Array`,
  );
}

/** Compares two replies with the code that the shadow uses. It learns no noise: that takes many replies. */
export async function compareResponses(stable: Reply, candidate: Reply, rules?: Rules): Promise<Comparison> {
  const differences: Difference[] = [];
  try {
    findDifferences(
      checkReply('stable', stable),
      checkReply('candidate', candidate),
      compileRules(rules ?? {}),
      (found) => {
        if (differences.length < MAX_DIFFERENCES) differences.push({ path: pathOf(found), kind: found.kind });
      },
    );
  } catch (error) {
    if (!(error instanceof ComparisonSkipped)) throw error;
    return { equal: false, differences: [...differences, { path: 'body', kind: 'skipped' }], skipped: error.reason };
  }
  return { equal: differences.length === 0, differences };
}
