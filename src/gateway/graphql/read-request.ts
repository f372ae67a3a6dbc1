// Decides what a GraphQL request would run. Wherever a server could decide otherwise, the request is not a safe one.
import type { OperationSkipReason } from '../proxy/operation.js';
import { type DefinedOperation, hashOf, operationsIn } from './document.js';
import { nameOfOperation } from './names.js';
import { bodyParameters, type Content, decompressed, ID_KEYS, type Parameters, urlParameters } from './parameters.js';
import { documentWith, withDocument } from './persisted.js';

/** Only this much of a body is read. */
export const MAX_REQUEST_BYTES = 256 * 1024;
const MAX_BATCH = 50;
const ID_EXTENSION = /^(?:operation|document|doc|query)_?id$/i;
/** Parsers disagree on whether these end a comment, so one could hide an operation from the gateway. */
const DISPUTED_LINE_END = /[\u0085\u2028\u2029\f\v]|\r(?!\n)/;

export interface Reading {
  /** What follows the service's path in the endpoint, such as `/query/GetUser`. Empty if that is unknown. */
  suffix: string;
  /** Undefined if the request is certainly only queries. */
  whyUnsafe?: OperationSkipReason;
  /** Whether a hash came without its text, so that the server may ask for that. */
  lacksText?: boolean;
  /** The text that came with its hash, which the server will remember. */
  teaches?: string;
  /** The same request with the text of its hash added. */
  withText?: { target: string; body?: Buffer };
}

const UNREADABLE: Reading = { suffix: '', whyUnsafe: 'unreadable' };

/** Clients send null or an empty string for a parameter that they do not use. */
function firstOf(parameters: Parameters, key: string): unknown {
  const value = parameters.get(key)?.[0];
  return value === null || value === '' ? undefined : value;
}

/** Returns the `persistedQuery` extension's hash, an empty string if it has none, or undefined without the extension. */
export function hashIn(extensions: unknown): string | undefined {
  const persisted = (extensions as { persistedQuery?: { sha256Hash?: unknown } } | undefined)?.persistedQuery;
  if (!persisted) return undefined;
  return typeof persisted.sha256Hash === 'string' ? persisted.sha256Hash : '';
}

/** Whether `extensions` chooses a stored operation by some key other than `persistedQuery`. */
const namesId = (extensions: unknown): boolean =>
  typeof extensions === 'object' && Object.keys(extensions ?? {}).some((key) => ID_EXTENSION.test(key));

/** Chooses as the specification says: by name, or else the only one. */
function choose(operations: DefinedOperation[], name: unknown): DefinedOperation | undefined {
  const matching = name === undefined ? operations : operations.filter((one) => one.name === name);
  return matching.length === 1 ? matching[0] : undefined;
}

const suffixOf = (kind: string, label: string): string => (label ? `/${kind}/${label}` : `/${kind}`);

/** `nameInUrl` is an `operationName` in the URL of a POST, which some servers prefer and others ignore. */
function readOperation(parameters: Parameters, nameInUrl: unknown): Reading & { text?: string } {
  const [query, name, extensions] = ['query', 'operationname', 'extensions'].map((key) => firstOf(parameters, key));
  const hash = hashIn(extensions);
  const hasId = ID_KEYS.some((key) => firstOf(parameters, key) !== undefined) || namesId(extensions);
  const lacksText = query === undefined && hash !== undefined;
  const text = lacksText ? documentWith(hash) : query;
  if (text === undefined && (lacksText || hasId)) {
    const label = typeof name === 'string' ? nameOfOperation(name) : '';
    return { suffix: suffixOf('persisted', label), whyUnsafe: 'persisted', lacksText };
  }
  if (typeof text !== 'string') return UNREADABLE;
  const operations = operationsIn(text);
  const chosen = choose(operations, name);
  if (!chosen) return operations.length > 0 ? { suffix: '', whyUnsafe: 'ambiguous', lacksText } : UNREADABLE;

  const hasOwnHash = hash !== undefined && (lacksText || hash === hashOf(text));
  const isAmbiguous =
    hasId ||
    (hash !== undefined && !hasOwnHash) ||
    typeof extensions === 'string' ||
    (nameInUrl !== undefined && nameInUrl !== chosen.name) ||
    [...parameters.values()].some(({ length }) => length > 1) ||
    (text.includes('#') && DISPUTED_LINE_END.test(text));
  const doubt = isAmbiguous ? 'ambiguous' : undefined;
  return {
    suffix: suffixOf(chosen.kind, chosen.label),
    whyUnsafe: chosen.kind === 'query' ? doubt : chosen.kind,
    lacksText,
    teaches: hasOwnHash && !lacksText ? text : undefined,
    text,
  };
}

/** Reads the operations of one request. `addText` rewrites the request with the text of its hash, where it can. */
function readAll(
  operations: Parameters[],
  nameInUrl: unknown,
  addText: (text: string) => Reading['withText'],
): Reading {
  const [only] = operations;
  if (!only) return UNREADABLE;
  if (operations.length === 1) {
    const { text, ...reading } = readOperation(only, nameInUrl);
    if (!reading.lacksText || reading.whyUnsafe || text === undefined) return reading;
    const withText = only.has('query') ? undefined : addText(text);
    return { ...reading, withText, whyUnsafe: withText ? undefined : 'persisted' };
  }
  if (operations.length > MAX_BATCH) return { suffix: '/batch', whyUnsafe: 'unreadable' };
  const readings = operations.map((one) => readOperation(one, nameInUrl));
  const lacksText = readings.some((one) => one.lacksText);
  const whyUnsafe = readings.find((one) => one.whyUnsafe)?.whyUnsafe ?? (lacksText ? 'persisted' : undefined);
  return { suffix: '/batch', whyUnsafe, lacksText };
}

const doubted = (reading: Reading, why: OperationSkipReason): Reading => ({
  ...reading,
  whyUnsafe: reading.whyUnsafe ?? why,
  withText: undefined,
});

export function readRequest(method: string, target: string, content: Content | undefined): Reading {
  const inUrl = urlParameters(target);
  if (!content?.bytes.length) return readAll([inUrl], undefined, (text) => withDocument(text, target, undefined));

  const bytes = decompressed(content, MAX_REQUEST_BYTES);
  if (!bytes) return UNREADABLE;
  const { operations, isCertain } = bodyParameters(content, bytes);
  const isPlainJson = content.encoding === undefined && /json/i.test(content.type ?? '');
  const addText = (text: string): Reading['withText'] => (isPlainJson ? withDocument(text, target, bytes) : undefined);
  const reading = readAll(operations, firstOf(inUrl, 'operationname'), addText);
  if (!isCertain) return doubted(reading, 'unreadable');
  const isAlsoInUrl = [...inUrl].some(([key, values]) => key !== 'operationname' || values.length > 1);
  return isAlsoInUrl || method !== 'POST' ? doubted(reading, 'ambiguous') : reading;
}
