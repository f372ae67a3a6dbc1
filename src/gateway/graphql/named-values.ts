import type { OutgoingRequest } from '../http-client/transfer.js';

/** Matches `"name": "value"` in the variables, and `name: "value"` in a document, whose quotes JSON has escaped. */
const NAMED_STRING = /\b(\w{1,64})"?\s{0,8}:\s{0,8}\\?"([^"\\]{1,2000})/g;

/** Lists a request's string variables and arguments by name. Some may be credentials, which a reply may echo. */
export function namedValuesIn({ target, body }: OutgoingRequest): [name: string, value: string][] {
  const text = [...new URLSearchParams(target.slice(target.indexOf('?') + 1)).values(), body ?? ''].join('\n');
  return Array.from(text.matchAll(NAMED_STRING), ([, name = '', value = '']) => [name, value]);
}
