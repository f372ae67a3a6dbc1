// Keeps a mutation from being copied at a path that the gateway does not know to be GraphQL.
import type { OperationSkipReason } from '../proxy/operation.js';
import { operationsIn } from './document.js';
import { bodyParameters, type Content, decompressed, type Parameters, urlParameters } from './parameters.js';
import { hashIn, MAX_REQUEST_BYTES } from './read-request.js';

const MAX_DECOMPRESSED_BYTES = 4 * 2 ** 20;
const MAX_DOCUMENTS_PARSED = 50;
/** A request with none of these words, nor an escaped letter that could spell one, needs no closer look. */
const WORDS = ['mutation', 'subscription', 'persistedQuery', 'documentId', '\\u006', '\\u007', '%6', '%7'];
const DOCUMENT_START = /^[\s,]*(?:[#{"]|(?:query|mutation|subscription|fragment)\b)/;
const JSON_START = /^\s*(?:\{\s*)?"(?!"")/;
const WRITING_KEYWORD = /\b(mutation|subscription)\b/;

const hasWord = (text: string | Buffer): boolean => WORDS.some((word) => text.includes(word));

/** A document that is too large or too odd to parse is judged by its keywords. */
function writingKindIn(query: unknown, mayParse: boolean): OperationSkipReason | undefined {
  if (typeof query !== 'string' || !query.includes('{') || !DOCUMENT_START.test(query)) return undefined;
  const keyword = WRITING_KEYWORD.exec(query)?.[1] as 'mutation' | 'subscription' | undefined;
  const operations = keyword && mayParse && query.length <= MAX_REQUEST_BYTES ? operationsIn(query) : [];
  if (operations.length === 0) return JSON_START.test(query) ? undefined : keyword;
  return operations.map(({ kind }) => kind).find((kind) => kind !== 'query');
}

function whyUnsafe(operations: Parameters[]): OperationSkipReason | undefined {
  const queries = operations.flatMap((parameters) => parameters.get('query') ?? []);
  for (const query of queries) {
    const kind = writingKindIn(query, queries.length <= MAX_DOCUMENTS_PARSED);
    if (kind) return kind;
  }
  // Other APIs have a documentId too, so it counts only beside an operationName, or with the prefix of a GraphQL hash.
  const isStored = (parameters: Parameters): boolean =>
    parameters.get('extensions')?.some((extensions) => hashIn(extensions) !== undefined) === true ||
    parameters.get('documentid')?.some((id) => parameters.has('operationname') || /^sha256:/.test(String(id))) === true;
  return operations.some((parameters) => !parameters.get('query')?.[0] && isStored(parameters))
    ? 'persisted'
    : undefined;
}

/** Says why a URL or a body may be a GraphQL operation that writes, or returns undefined if nothing suggests that. */
export function findGraphqlWrite(target: string, content: Content | undefined): OperationSkipReason | undefined {
  const inUrl = target.includes('?') && hasWord(target) ? whyUnsafe([urlParameters(target)]) : undefined;
  if (inUrl || !content) return inUrl;
  const bytes = decompressed(content, MAX_DECOMPRESSED_BYTES);
  return bytes && hasWord(bytes) ? whyUnsafe(bodyParameters(content, bytes).operations) : undefined;
}
