// Redacts the values that an example of a difference shows. It runs in the gateway, so nothing else of a reply leaves
// it.

import { oneLine, plural } from '../../common/format.js';
import { parseSelector, type Selector, selects } from '../../common/selector.js';
import type { Json } from '../diff/json.js';
import { JsonNumber } from '../diff/numbers.js';
import type { RawDifference } from '../diff/types.js';
import { HIDDEN, markupExample } from './markup-example.js';

const MAX_SHOWN = 60;
/** An excerpt of a long text begins this many characters before the first difference. */
const LEAD_IN = 20;
/** This many characters on each side of an excerpt are searched for the name of a secret. */
const CONTEXT = 300;
/** A shorter value is not treated as a secret, since it would match ordinary text. */
const MIN_SECRET_LENGTH = 6;

const CREDENTIAL =
  /auth(?!or(?!i[sz]))|cookie|token|secret|passw|passphrase|passcode|pwd|credential|session|signature|bearer|jwt|[cx]srf|nonce|(?:api|access|private|signing|license)[\W_]?key|card[\W_]?(?:number|no)|(?<![a-z])(?:otp|ssn|pin|cv[vc]|iban|sid|key)(?![a-z])/i;

/** Matches email addresses, card numbers, the values in a query, and long runs that are not just lower-case words. */
const SENSITIVE_PATTERNS = [
  /[^\s@"'<>]{1,64}@[\w.-]+/g,
  /\d(?:[ -]?\d){12,}/g,
  /(?<=[?&#;][\w.-]{1,40}=)[^&\s"'<>]+/g,
  /(?<![\w+=~.-])(?![a-z]{1,15}(?:[._-][a-z]{1,15}){1,3}(?![\w+=~.-]))[\w+=~.-]{24,}/g,
];

/** Returns a value as it is, percent-decoded, and, for Basic credentials, as the user name and the password. */
function decodedForms(value: string): string[] {
  const basic = /^basic +([\w+/=]+)$/i.exec(value)?.[1];
  const plain = new URLSearchParams(`v=${value.replaceAll('+', '%2B').replaceAll('&', '%26')}`).get('v') ?? '';
  return [value, plain, ...(basic ? Buffer.from(basic, 'base64').toString().split(':') : [])];
}

const isCredential = (name: string): boolean => CREDENTIAL.test(name.replace(/([a-z])([A-Z])/g, '$1_$2'));

/** Returns the values that a request or a reply carries as credentials, which a body may echo under any name. */
export function secretsIn(headers: [name: string, value: string][], query = ''): string[] {
  const values = [...headers, ...new URLSearchParams(query)].filter(([name]) => isCredential(name));
  const parts = values
    .flatMap(([, value]) => decodedForms(value))
    .flatMap((value) => [value, ...value.split(/[\s;,="]+/)])
    .filter(({ length }) => length >= MIN_SECRET_LENGTH);
  return [...new Set(parts)].slice(0, 400);
}

function firstDifference(a: string, b: Json | undefined): number {
  let at = 0;
  if (typeof b === 'string') while (at < a.length && a[at] === b[at]) at++;
  return at;
}

/** Returns what the items of a list are called in an example. */
function itemName({ part, path }: RawDifference): string {
  if (part === 'json') return 'item';
  return path[0] === 'line' ? 'line' : 'tag';
}

/** What one request adds to the things that no example may show. */
export interface RequestSecrets {
  secrets: string[];
  /** The fields that each alias of a GraphQL query may stand for. */
  aliases?: Map<string, Set<string>>;
}

export class Redactor {
  readonly #listed: Selector[];
  /** The last name of each listed field. Text has no fields, so it is searched for these. */
  readonly #names: string[];

  /** `listed` are the fields that the user wants redacted. */
  constructor(listed: string[]) {
    this.#listed = listed.map((field) => parseSelector(field) ?? []);
    this.#names = this.#listed.flatMap((selector) => {
      const last = selector.findLast((step) => typeof step === 'object');
      return last ? last.name.toLowerCase() : [];
    });
  }

  /** Returns both sides of a difference, short and safe to show. */
  example(found: RawDifference, { secrets, aliases }: RequestSecrets): { stable: string; candidate: string } {
    if (found.markup) {
      const show = (text: string, other: string | undefined, isLocation?: boolean): string =>
        this.#excerpt(text, firstDifference(text, other), secrets, isLocation ? 'location' : 'text');
      return markupExample(found.markup, found.before ?? '', { show, isSecretName: (name) => this.#mentions(name) });
    }
    const hidden = this.#hides(found) || (aliases !== undefined && this.#hidesByAlias(found, aliases));
    const side = (value: Json | undefined, other: Json | undefined): string => {
      if (value === undefined) return '(absent)';
      if (value instanceof Map) return `(an object with ${plural(value.size, 'key')})`;
      if (Array.isArray(value)) return `(${plural(value.length, itemName(found))})`;
      if (found.part === 'body') return `(${value})`;
      if (hidden && value !== null) return HIDDEN;
      if (typeof value === 'string') return this.#excerpt(value, firstDifference(value, other), secrets, found.part);
      const text = value instanceof JsonNumber ? value.text : String(value);
      return secrets.includes(text) ? HIDDEN : oneLine(text, MAX_SHOWN);
    };
    return { stable: side(found.stable, found.candidate), candidate: side(found.candidate, found.stable) };
  }

  /** Whether a difference is at or beneath a listed field, or one whose name says that it is a credential. */
  #hides({ part, path, before = '' }: RawDifference): boolean {
    if (part === 'header') return this.#mentions(String(path[0]));
    if (part !== 'json') return this.#mentions(before);
    if (path.some((segment) => typeof segment === 'string' && isCredential(segment))) return true;
    return this.#listed.some((selector) => selects([...selector, 'deep'], path));
  }

  /** A client's alias changes a field's path, so a path with one is judged by the names of its fields alone. */
  #hidesByAlias({ path }: RawDifference, aliases: Map<string, Set<string>>): boolean {
    const keys = path.filter((segment) => typeof segment === 'string');
    const fields = keys.flatMap((key) => [...(aliases.get(key) ?? [])]);
    const isSecret = (name: string): boolean => isCredential(name) || this.#names.includes(name.toLowerCase());
    return fields.length > 0 && [...keys, ...fields].some(isSecret);
  }

  #mentions(text: string): boolean {
    const lower = text.toLowerCase();
    return isCredential(text) || this.#names.some((name) => lower.includes(name));
  }

  /** In a URL or a list of classes, a word such as `auth` is no secret, but whatever follows it may be. */
  #maskAfterMention(text: string): string {
    let hasMentioned = false;
    let followsMention = false;
    return text.replace(/[^\s/?&=#:]+/g, (word, at: number) => {
      const isPlainWord = /^[a-z][a-z_-]*\d?(?:\.[a-z]{2,4})?$/.test(word);
      const isHidden = (followsMention && text[at - 1] !== ' ') || (hasMentioned && !isPlainWord);
      followsMention = this.#mentions(word);
      hasMentioned ||= followsMention;
      return isHidden || (followsMention && !isPlainWord) ? '•'.repeat(word.length) : word;
    });
  }

  #excerpt(text: string, at: number, secrets: string[], part: RawDifference['part'] | 'location'): string {
    const from = text.length <= MAX_SHOWN ? 0 : Math.max(0, at - LEAD_IN);
    const offset = Math.max(0, from - CONTEXT);
    const around = text.slice(offset, from + MAX_SHOWN + CONTEXT);
    const echoes = secrets.some(
      (secret) => text.includes(secret) || (text.length >= MIN_SECRET_LENGTH && secret.includes(text)),
    );
    if (echoes || (part !== 'location' && this.#mentions(around))) return HIDDEN;
    // The text is masked in place and before it is cut, so that no end of a token is left showing.
    const masked = SENSITIVE_PATTERNS.reduce(
      (rest, pattern) => rest.replace(pattern, (match) => '•'.repeat(match.length)),
      part === 'location' ? this.#maskAfterMention(around) : around,
    );
    const shown = oneLine(masked.slice(from - offset, from - offset + MAX_SHOWN)).replace(/•+/g, '•••');
    const excerpt = `${from > 0 ? '…' : ''}${shown}${text.length > from + MAX_SHOWN ? '…' : ''}`;
    return part === 'json' ? `"${excerpt}"` : excerpt;
  }
}
