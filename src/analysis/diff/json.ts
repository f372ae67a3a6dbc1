// A JSON parser that keeps the text of numbers. JSON.parse would round them, and on Node 20 it does not give their
// text.
import { JsonNumber } from './numbers.js';
import { ComparisonSkipped } from './types.js';

export type Json = null | boolean | string | JsonNumber | Json[] | Map<string, Json>;

const MAX_DEPTH = 128;
/** Bounds memory, since a parsed value takes up to a hundred times the room of its text. */
const MAX_VALUES = 500_000;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const SPACE = 0x20;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const LITERALS = [true, false, null];

export function typeOf(value: Json): 'null' | 'boolean' | 'string' | 'number' | 'list' | 'object' {
  if (value === null) return 'null';
  if (typeof value !== 'object') return typeof value === 'string' ? 'string' : 'boolean';
  if (value instanceof JsonNumber) return 'number';
  return value instanceof Map ? 'object' : 'list';
}

class Parser {
  #at = 0;
  #values = 0;

  constructor(private readonly text: string) {}

  document(): Json {
    const value = this.#value(0);
    if (this.#peek() !== undefined) throw new SyntaxError();
    return value;
  }

  #peek(): string | undefined {
    let next = this.text[this.#at];
    while (next === ' ' || next === '\n' || next === '\t' || next === '\r') next = this.text[++this.#at];
    return next;
  }

  #take(character: string): boolean {
    if (this.#peek() !== character) return false;
    this.#at++;
    return true;
  }

  #expect(character: string): void {
    if (!this.#take(character)) throw new SyntaxError();
  }

  #value(depth: number): Json {
    if (++this.#values > MAX_VALUES) throw new ComparisonSkipped('too-complex');
    const next = this.#peek();
    if (next === '"') return this.#string();
    if (next === '{' || next === '[') {
      if (depth >= MAX_DEPTH) throw new ComparisonSkipped('too-deep');
      this.#at++;
      return next === '{' ? this.#object(depth + 1) : this.#list(depth + 1);
    }
    NUMBER.lastIndex = this.#at;
    const number = NUMBER.exec(this.text)?.[0];
    const literal = number ? undefined : LITERALS.find((one) => this.text.startsWith(String(one), this.#at));
    if (!number && literal === undefined) throw new SyntaxError();
    this.#at += (number ?? String(literal)).length;
    return number ? new JsonNumber(number) : (literal as Json);
  }

  #string(): string {
    this.#expect('"');
    const start = this.#at;
    let escaped = false;
    for (let code = this.text.charCodeAt(start); code !== QUOTE; code = this.text.charCodeAt(++this.#at)) {
      // This refuses control characters, and also the NaN that is read past the end of the text.
      if (!(code >= SPACE)) throw new SyntaxError();
      if (code !== BACKSLASH) continue;
      escaped = true;
      this.#at++;
    }
    const end = this.#at++;
    return escaped ? (JSON.parse(this.text.slice(start - 1, end + 1)) as string) : this.text.slice(start, end);
  }

  #list(depth: number): Json[] {
    const items: Json[] = [];
    if (this.#take(']')) return items;
    do items.push(this.#value(depth));
    while (this.#take(','));
    this.#expect(']');
    return items;
  }

  #object(depth: number): Map<string, Json> {
    const members = new Map<string, Json>();
    if (this.#take('}')) return members;
    do {
      const key = this.#string();
      this.#expect(':');
      members.set(key, this.#value(depth));
    } while (this.#take(','));
    this.#expect('}');
    return members;
  }
}

/** Parses JSON, or returns undefined if the text is not JSON. Of a key that is repeated, the last value counts. */
export function parseJson(text: string): Json | undefined {
  try {
    return new Parser(text).document();
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}
