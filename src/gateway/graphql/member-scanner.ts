// Finds the outer members of JSON objects in a stream of bytes, without building the values or holding the stream.

const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const OPEN_LIST = 0x5b;
const CLOSE_LIST = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
/** Every key of interest fits, even with each of its letters escaped. */
const MAX_KEY_BYTES = 128;

export interface MemberVisitor {
  /** Says what to do with a member's value: pass it to `onValue`, report the members of its objects too, or neither. */
  onKey(key: string): 'keep' | 'enter' | 'skip';
  /** Gets the JSON text of a kept value, cut short at the scanner's limit. */
  onValue(key: string, json: string): void;
  /** Called at the start of each object whose members are reported. */
  onObject?(): void;
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/**
 * Reports the members of each object that is not inside another: one object, a list of them, or a series with other text
 * in between. A key that appears twice is reported twice. The scanner does not check that the text is valid JSON.
 */
export class MemberScanner {
  #openObjects = 0;
  #inString = false;
  #escaped = false;
  /** How deep the scanner is within a member's value, or -1 while it is between members. */
  #valueDepth = -1;
  #key = '';
  /** The bytes so far of the present key or kept value, as Latin-1. Undefined while nothing is being kept. */
  #kept: string | undefined;

  constructor(
    private readonly visitor: MemberVisitor,
    private readonly maxValueBytes: number,
  ) {}

  write(chunk: Buffer): void {
    let at = 0;
    while (at < chunk.length) {
      if (this.#valueDepth >= 0) at = this.#readValue(chunk, at);
      else if (this.#inString) at = this.#readKey(chunk, at);
      else this.#readPunctuation(chunk[at++] as number);
    }
  }

  /** Reports the start of a kept value in which the stream has ended. */
  end(): void {
    if (this.#valueDepth >= 0) this.#endValue();
  }

  #readPunctuation(byte: number): void {
    if (byte === OPEN_OBJECT) {
      this.#openObjects++;
      this.visitor.onObject?.();
    } else if (this.#openObjects === 0) return;
    else if (byte === CLOSE_OBJECT) this.#openObjects--;
    else if (byte === QUOTE) {
      this.#inString = true;
      this.#kept = '"';
    } else if (byte === COLON) {
      const quoted = this.#takeKept() ?? '';
      this.#key = quoted.includes('\\') ? String(parseJson(quoted)) : quoted.slice(1, -1);
      const action = this.visitor.onKey(this.#key);
      if (action !== 'enter') this.#valueDepth = 0;
      if (action === 'keep') this.#kept = '';
    }
  }

  #readKey(chunk: Buffer, from: number): number {
    const end = this.#skipString(chunk, from);
    this.#keep(chunk, from, end, MAX_KEY_BYTES);
    return end;
  }

  /** Reads up to the comma or the brace that follows the value, and returns the position of that. */
  #readValue(chunk: Buffer, from: number): number {
    let at = this.#inString ? this.#skipString(chunk, from) : from;
    let depth = this.#valueDepth;
    while (at < chunk.length) {
      const byte = chunk[at];
      if (depth === 0 && (byte === COMMA || byte === CLOSE_OBJECT)) break;
      at++;
      if (byte === QUOTE) at = this.#skipString(chunk, at);
      else if (byte === OPEN_OBJECT || byte === OPEN_LIST) depth++;
      else if (depth > 0 && (byte === CLOSE_OBJECT || byte === CLOSE_LIST)) depth--;
    }
    this.#valueDepth = depth;
    this.#keep(chunk, from, at, this.maxValueBytes);
    if (at < chunk.length) this.#endValue();
    return at;
  }

  /** Returns the position after the string's closing quote, or the chunk's end if the string goes on. */
  #skipString(chunk: Buffer, from: number): number {
    let at = this.#escaped ? from + 1 : from;
    while (at < chunk.length && chunk[at] !== QUOTE) at += chunk[at] === BACKSLASH ? 2 : 1;
    this.#escaped = at > chunk.length;
    this.#inString = at >= chunk.length;
    return Math.min(at + 1, chunk.length);
  }

  #keep(chunk: Buffer, from: number, to: number, maxBytes: number): void {
    if (this.#kept !== undefined)
      this.#kept += chunk.toString('latin1', from, Math.min(to, from + maxBytes - this.#kept.length));
  }

  #takeKept(): string | undefined {
    const kept = this.#kept;
    this.#kept = undefined;
    return kept && /[\x80-\xff]/.test(kept) ? Buffer.from(kept, 'latin1').toString() : kept;
  }

  #endValue(): void {
    this.#valueDepth = -1;
    const json = this.#takeKept();
    if (json !== undefined) this.visitor.onValue(this.#key, json.trim());
  }
}
