import { SlipwayError } from '../../common/errors.js';
import { writePath } from '../../common/selector.js';
import { type Content, contentOf, headerOf, mediaTypeOf } from './body.js';
import type { Json } from './json.js';
import { JsonNumber } from './numbers.js';
import { compileRules, type Rulebook } from './rules.js';
import { piecesOf } from './text.js';
import { type DifferenceKind, type Found, type Reply, type Rules, Skipped, type SkipReason } from './types.js';
import { walk } from './walk.js';

const MAX_DIFFERENCES = 1000;
const LEAD_UP = 80;
const NO_RULES = compileRules();

export interface Difference {
  /** `status`, `header NAME`, `body`, `body line N`, or a place in JSON such as `$.items[0].price`. */
  path: string;
  kind: DifferenceKind | 'skipped';
}

export interface Comparison {
  equal: boolean;
  /** The first thousand. */
  differences: Difference[];
  /** Why the bodies were not compared. They then do not count as equal. */
  skipped?: SkipReason;
}

type Sink = (found: Found) => void;

const sameBytes = (a: Uint8Array, b: Uint8Array): boolean => Buffer.compare(a, b) === 0;

const sameOnTheWire = (a: Reply, b: Reply): boolean =>
  sameBytes(a.body, b.body) &&
  ['content-encoding', 'content-type'].every((name) => headerOf(a, name) === headerOf(b, name));

/** Cheap enough for any thread: whether there is no need to look closer. */
export const isIdentical = (a: Reply, b: Reply, { headers }: Pick<Rulebook, 'headers'>): boolean =>
  a.status === b.status && headers.every((name) => headerOf(a, name) === headerOf(b, name)) && sameOnTheWire(a, b);

function compareHeaders(stable: Reply, candidate: Reply, { headers, body }: Rulebook, sink: Sink): void {
  for (const name of headers) {
    const [a, b] = [stable, candidate].map((reply) => {
      const value = headerOf(reply, name);
      // The charset is accounted for when the body is decoded.
      return name === 'content-type' && value !== undefined && body !== 'bytes' ? mediaTypeOf(value) : value;
    });
    const kind = a === undefined ? 'extra' : b === undefined ? 'missing' : 'value';
    if (a !== b) sink({ part: 'header', path: [name], kind, stable: a, candidate: b });
  }
}

/** Piece by piece, so that the one line of a page that always changes does not make noise of all the others. */
function compareText(a: string, b: string, isMarkup: boolean, { keen }: Rulebook, sink: Sink): void {
  const [ours, theirs] = [piecesOf(a, isMarkup), piecesOf(b, isMarkup)];
  const texts = (pieces: typeof ours): Json =>
    new Map([...pieces].map(([label, list]) => [label, list.map(({ text }) => text)]));
  let found = false;
  walk(texts(ours), texts(theirs), { ...NO_RULES, keen }, (path, kind, stable, candidate) => {
    const piece = path.length > 1 ? ours.get(String(path[0]))?.[Number(path[1])] : undefined;
    const before = piece && isMarkup ? a.slice(Math.max(0, piece.offset - LEAD_UP), piece.offset) : undefined;
    found = true;
    sink({ part: 'text', path, kind, stable, candidate, line: piece?.line, before });
  });
  if (!found && a !== b) sink({ part: 'body', path: [], kind: 'order', stable: 'text', candidate: 'text' });
}

function compareContent(a: Content, b: Content, rules: Rulebook, sink: Sink): void {
  const whole = (kind: DifferenceKind, describe: (content: Content) => string): void =>
    sink({ part: 'body', path: [], kind, stable: describe(a), candidate: describe(b) });
  const isEmpty = ({ form, value }: Content): boolean => form !== 'JSON' && value.length === 0;
  const form = (content: Content): string => (isEmpty(content) ? 'empty' : content.form);

  if (form(a) !== form(b)) whole('type', form);
  else if (a.form === 'JSON' && b.form === 'JSON') {
    walk(a.value, b.value, rules, (path, kind, stable, candidate) =>
      sink({ part: 'json', path, kind, stable, candidate }),
    );
  } else if (a.form === 'text' && b.form === 'text') {
    compareText(a.value, b.value, a.isMarkup, rules, sink);
  } else if (!isEmpty(a) && !sameBytes(a.value as Uint8Array, b.value as Uint8Array)) {
    whole('value', ({ value }) => `${(value as Uint8Array).length} bytes`);
  }
}

/** Tells `sink` every difference. Throws `Skipped` if the bodies are beyond the limits. */
export function findDifferences(stable: Reply, candidate: Reply, rules: Rulebook, report: Sink): void {
  const isIgnored = (found: Found): boolean =>
    [pathOf(found), textPath(found, false), textPath(found, true)].some((path) => rules.ignoredParts.includes(path));
  const sink: Sink = (found) => {
    if (found.part === 'json' || !isIgnored(found)) report(found);
  };
  if (stable.status !== candidate.status) {
    const [a, b] = [stable, candidate].map(({ status }) => new JsonNumber(String(status)));
    sink({ part: 'status', path: [], kind: 'value', stable: a, candidate: b });
  }
  compareHeaders(stable, candidate, rules, sink);
  if (rules.body === 'none' || sameOnTheWire(stable, candidate)) return;
  const ours = contentOf(stable, rules.body, rules.maxBytes);
  let theirs: Content;
  try {
    theirs = contentOf(candidate, rules.body, rules.maxBytes);
  } catch (error) {
    if (error instanceof Skipped) error.candidateOnly = true;
    throw error;
  }
  compareContent(ours, theirs, rules, sink);
}

/** By its label, and for any but the first its place among those too. */
export function textPath({ part, path: [label, nth] }: Found, placed = true): string {
  if (part !== 'text') return part;
  if (label === 'line') return nth === undefined || !placed ? 'body' : `body line ${Number(nth) + 1}`;
  return `body ${label}${placed && nth ? ` ${Number(nth) + 1}` : ''}`;
}

export function pathOf(found: Found): string {
  const { part, path, line } = found;
  if (part === 'json') return writePath(path);
  if (part === 'text') return line ? `body line ${line}` : textPath(found);
  return part === 'header' ? `header ${path[0]}` : part;
}

const isPlain = (headers: unknown): boolean =>
  typeof headers === 'object' && headers !== null && !(Symbol.iterator in headers);

function checked(name: string, reply: Reply): Reply {
  if (Number.isInteger(reply?.status) && isPlain(reply.headers) && ArrayBuffer.isView(reply.body)) return reply;
  throw new SlipwayError(
    'bad-input',
    `${name} must be { status, headers, body }, with the headers as a plain object and the body as a Uint8Array`,
  );
}

/** Compares two replies with the code that the shadow uses. It learns no noise: that takes many replies. */
export async function compareResponses(stable: Reply, candidate: Reply, rules?: Rules): Promise<Comparison> {
  const differences: Difference[] = [];
  try {
    findDifferences(checked('stable', stable), checked('candidate', candidate), compileRules(rules ?? {}), (found) => {
      if (differences.length < MAX_DIFFERENCES) differences.push({ path: pathOf(found), kind: found.kind });
    });
  } catch (error) {
    if (!(error instanceof Skipped)) throw error;
    return { equal: false, differences: [...differences, { path: 'body', kind: 'skipped' }], skipped: error.reason };
  }
  return { equal: differences.length === 0, differences };
}
