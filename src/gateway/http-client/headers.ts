/** The status and the end-to-end headers of a reply. */
export class Head {
  /** Whether it came without any of its body, which may be long in coming. */
  alone = false;

  constructor(
    readonly status: number,
    readonly reason: string,
    /** Names and values in turn, as they were spelled, one byte a character. Content-Length is not among them. */
    readonly lines: string[],
    readonly length?: number,
  ) {}

  get(key: string): string | undefined {
    return headerIn(this.lines, key);
  }

  /** With lower-case names. */
  record(): Record<string, string> {
    const headers: Record<string, string> = Object.create(null);
    for (let i = 0; i < this.lines.length; i += 2) {
      const [key, value] = [(this.lines[i] as string).toLowerCase(), this.lines[i + 1] as string];
      headers[key] = key in headers ? `${headers[key]}, ${value}` : value;
    }
    if (this.length !== undefined) headers['content-length'] = String(this.length);
    return headers;
  }
}

/** `key` is in lower case. Most names differ in length, and are then not lowered. */
export const isNamed = (name: string, key: string): boolean =>
  name.length === key.length && (name === key || name.toLowerCase() === key);

/** Every line of a header, joined. */
export function headerIn(lines: readonly string[], key: string): string | undefined {
  let found: string | undefined;
  for (let i = 0; i < lines.length; i += 2) {
    if (isNamed(lines[i] as string, key)) found = found === undefined ? lines[i + 1] : `${found}, ${lines[i + 1]}`;
  }
  return found;
}

/** The lines whose names, in lower case, pass the test. */
export function linesWhere(lines: readonly string[], test: (key: string) => boolean): string[] {
  const kept: string[] = [];
  for (let i = 0; i < lines.length; i += 2) {
    if (test((lines[i] as string).toLowerCase())) kept.push(lines[i] as string, lines[i + 1] as string);
  }
  return kept;
}

export const without = (lines: readonly string[], keys: readonly string[]): string[] =>
  linesWhere(lines, (key) => !keys.includes(key));

export function textOf(lines: readonly string[]): string {
  let text = '';
  for (let i = 0; i < lines.length; i += 2) text += `${lines[i]}: ${lines[i + 1]}\r\n`;
  return text;
}

export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
]);

/** A Connection header names further headers that end at this hop. It may not strip the ones that frame a message. */
export function namedBy(connection: string | undefined): string[] | undefined {
  if (connection === undefined || connection === 'keep-alive' || connection === 'close') return undefined;
  return connection
    .split(',')
    .map((name) => name.trim().toLowerCase())
    .filter((name) => name !== 'host' && name !== 'content-length');
}
