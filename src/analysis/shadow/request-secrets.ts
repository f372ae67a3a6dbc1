// Finds what a request's content means for redaction: the credentials that a reply may echo, and the GraphQL aliases
// under which it may give a secret field.
import { decompress, headerOf } from '../diff/body.js';
import { ComparisonSkipped, type Reply } from '../diff/types.js';
import { type RequestSecrets, secretsIn } from './redaction.js';

/** Matches `"name": "value"` in JSON, and `name: "value"` in a GraphQL document, whose quotes JSON has escaped. */
const NAMED_VALUE = /\b(\w{1,64})"?\s{0,8}:\s{0,8}(?:\\?"([^"\\]{1,2000})|(\d{1,64}))/g;
const MULTIPART_VALUE = /\bname="([^"]{1,64})"\r\n\r\n([^\r]{1,2000})/g;
/** Matches `alias: field`. It matches some arguments too, which can only hide more. */
const ALIAS = /\b(\w{1,256})[\s,]{0,64}:[\s,]{0,64}(?=(\w{1,256}))/g;

export interface RequestContent {
  /** The URL's query, with its question mark. */
  query: string;
  /** The body and the headers that describe it, in the form in which replies are decoded. */
  message: Reply;
  isGraphql: boolean;
}

function textOf(message: Reply, maxBytes: number): string {
  try {
    return Buffer.from(decompress(message, maxBytes) ?? []).toString();
  } catch (error) {
    if (error instanceof ComparisonSkipped) return '';
    throw error;
  }
}

function aliasesIn(text: string): Map<string, Set<string>> {
  const aliases = new Map<string, Set<string>>();
  for (const [, alias = '', field = ''] of text.replace(/\\[nrt]/g, ' ').matchAll(ALIAS)) {
    aliases.set(alias, (aliases.get(alias) ?? new Set<string>()).add(field));
  }
  return aliases;
}

export function secretsOfRequest({ query, message, isGraphql }: RequestContent, maxBytes: number): RequestSecrets {
  const body = textOf(message, maxBytes);
  const form = /urlencoded/i.test(headerOf(message, 'content-type') ?? '') ? body : '';
  const text = [...new URLSearchParams(query).values(), ...new URLSearchParams(form).values(), body].join('\n');
  const named = [...text.matchAll(NAMED_VALUE), ...body.matchAll(MULTIPART_VALUE)].map(
    ([, name = '', value, digits = '']): [string, string] => [name, value ?? digits],
  );
  return { secrets: secretsIn(named, form), aliases: isGraphql ? aliasesIn(text) : undefined };
}
