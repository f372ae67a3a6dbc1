// Finds the operations in a GraphQL document, with the reference parser.
import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';
import type { DocumentNode, Lexer, OperationDefinitionNode, parse, SelectionSetNode, Source } from 'graphql';
import { LruMap } from './lru-map.js';
import { nameOfFields, nameOfOperation } from './names.js';

const MAX_TOKENS = 15_000;
const MAX_DEPTH = 100;
const MAX_OPERATIONS = 100;
const MAX_NAME_LENGTH = 256;
/** The cache holds this many operations, in the documents that were used last. */
const MAX_CACHED_OPERATIONS = 4000;

export interface DefinedOperation {
  kind: 'query' | 'mutation' | 'subscription';
  /** The name that `operationName` chooses it by. */
  name: string | undefined;
  /** The last segment of its endpoint. */
  label: string;
}

interface Library {
  parse: typeof parse;
  Lexer: typeof Lexer;
  Source: typeof Source;
}

let library: Library | undefined;

/** Loads the parser at the first document, and none of the library's executor and validator. */
function loadLibrary(): Library {
  const require = createRequire(import.meta.url);
  const { parse } = require('graphql/language/parser.js');
  const { Lexer } = require('graphql/language/lexer.js');
  const { Source } = require('graphql/language/source.js');
  return { parse, Lexer, Source };
}

/** The parser is recursive and has no limit on depth, so the tokens are checked before it runs. */
function isWithinLimits(lexer: Lexer): boolean {
  for (let tokens = 0, depth = 0; tokens <= MAX_TOKENS && depth <= MAX_DEPTH; tokens++) {
    const kind: string = lexer.advance().kind;
    if (kind === '<EOF>') return true;
    if (kind === '{' || kind === '[' || kind === '(') depth++;
    else if (kind === '}' || kind === ']' || kind === ')') depth--;
  }
  return false;
}

/** Lists an operation's root fields by their own names and not their aliases, also those within fragments. */
function rootFieldsOf(operation: OperationDefinitionNode, { definitions }: DocumentNode): string[] {
  const fragments = new Map<string, SelectionSetNode>();
  for (const one of definitions) if (one.kind === 'FragmentDefinition') fragments.set(one.name.value, one.selectionSet);
  const fields: string[] = [];
  // A set's loop also visits what is added during it, and each fragment only once, so a cycle of fragments ends.
  const sets = new Set<SelectionSetNode | undefined>([operation.selectionSet]);
  for (const set of sets) {
    for (const selection of set?.selections ?? []) {
      if (selection.kind === 'Field') fields.push(selection.name.value);
      else sets.add(selection.kind === 'InlineFragment' ? selection.selectionSet : fragments.get(selection.name.value));
    }
  }
  return fields;
}

/** Copies a name, since a slice of a string would keep the whole document in memory. */
const detached = (text: string): string => Buffer.from(text).toString();

function parseOperations(text: string): DefinedOperation[] {
  library ??= loadLibrary();
  let document: DocumentNode;
  try {
    const source = new library.Source(text);
    if (!isWithinLimits(new library.Lexer(source))) return [];
    document = library.parse(source, { noLocation: true });
  } catch {
    return [];
  }
  const operations = document.definitions.filter((one) => one.kind === 'OperationDefinition');
  if (operations.length > MAX_OPERATIONS || operations.some(({ name }) => name && name.value.length > MAX_NAME_LENGTH))
    return [];
  // An anonymous operation is valid only if it is alone.
  if (operations.length > 1 && operations.some(({ name }) => !name)) return [];
  return operations.map((one) => ({
    kind: one.operation,
    name: one.name && detached(one.name.value),
    label: detached(one.name ? nameOfOperation(one.name.value) : nameOfFields(rootFieldsOf(one, document))),
  }));
}

export const hashOf = (text: string): string => createHash('sha256').update(text).digest('hex');

const cache = new LruMap<DefinedOperation[]>(MAX_CACHED_OPERATIONS, ({ length }) => Math.max(1, length));

/** Returns a document's operations. A document that is invalid, or beyond the limits, has none. */
export function operationsIn(text: string): DefinedOperation[] {
  const hash = hashOf(text);
  return cache.get(hash) ?? cache.set(hash, parseOperations(text));
}
