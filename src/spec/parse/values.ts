// The schemas of the values that specs and gateway configs are made of, each with its own error message.
import { z } from 'zod';
import { formatSetting, toMilliseconds, UNIT_MS } from '../../common/format.js';
import { isTimeZone } from '../../common/time-zone.js';

const DURATION = /^(?:0|(?:\d+(?:\.\d+)?\s*(?:ms|s|m|h|d)\s*)+)$/;
const SHARE = /^\d*\.?\d+\s*%?$/;

function quoted(input: unknown): string {
  if (input === null) return 'empty';
  if (typeof input === 'object') return Array.isArray(input) ? 'a list' : 'a mapping';
  return typeof input === 'string' ? JSON.stringify(input.slice(0, 60)) : String(input);
}

/** An error message that says what was wanted and what was there. */
export const expected = (wanted: string) => ({
  error: (issue: { input?: unknown }): string =>
    issue.input === undefined ? `is required: ${wanted}` : `must be ${wanted}, not ${quoted(issue.input)}`,
});

/** Returns a function with which a refinement reports an error at a path within its value. */
export const failIn =
  (context: z.RefinementCtx) =>
  (message: string, ...path: PropertyKey[]): void =>
    context.addIssue({ code: 'custom', message, path });

/** `30s` or `1m30s`, parsed to milliseconds. */
export function duration(min = 0, max: number = 90 * UNIT_MS.d) {
  const wanted = expected('a duration with its unit, such as 500ms, 30s, 5m, 2h or 7d');
  return z
    .union([z.string().max(40, wanted).regex(DURATION, wanted), z.literal(0)], wanted)
    .transform(toMilliseconds)
    .refine((ms) => ms >= min && ms <= max, {
      error: ({ input }) =>
        `must be from ${formatSetting(min)} to ${formatSetting(max)}, not ${formatSetting(input as number)}`,
    });
}

/** `5` or `5%`, parsed to 5. */
export function share(max = 100, { zero = false } = {}) {
  const wanted = expected('a share such as 5 or 5%');
  return z
    .union([z.number(), z.string().max(40, wanted).regex(SHARE, wanted)], wanted)
    .transform((value) => Number.parseFloat(String(value)))
    .refine(
      (percent) => (zero ? percent >= 0 : percent > 0) && percent <= max,
      expected(zero ? `from 0 to ${max}` : `above 0 and at most ${max}`),
    );
}

const SIZE = /^(\d+(?:\.\d+)?)\s*(?:([kKMG])(i)?)?B$/;

/** `64KiB`, `1MB` or a number of bytes, parsed to bytes. */
export function size(maxMiB: number) {
  const most = maxMiB < 1024 ? `${maxMiB}MiB` : `${maxMiB / 1024}GiB`;
  const wanted = expected('a size such as 64KiB or 1MiB');
  return z
    .union([z.int(wanted), z.string().max(40, wanted).regex(SIZE, wanted)], wanted)
    .transform((value) => {
      const [, amount = value, unit, binary] = SIZE.exec(String(value)) ?? [];
      return Math.round(Number(amount) * (binary ? 1024 : 1000) ** (unit ? 'KMG'.indexOf(unit.toUpperCase()) + 1 : 0));
    })
    .refine((bytes) => bytes >= 1 && bytes <= maxMiB * 2 ** 20, `must be from 1 byte to ${most}`);
}

export function wholeNumber(min: number, max: number) {
  const wanted = expected(`a whole number from ${min} to ${max}`);
  return z.int(wanted).min(min, wanted).max(max, wanted);
}

export const methods = z
  .array(
    z
      .string()
      .regex(/^[A-Za-z-]+$/, expected('an HTTP method'))
      .toUpperCase(),
    expected('a list of methods'),
  )
  .min(1, 'needs at least one method');

export const headerName = z
  .string(expected('a header name'))
  .regex(/^[\w-]+$/, expected('a header name'))
  .toLowerCase();

export const cookieName = z.string(expected('a cookie name')).regex(/^[\w.*-]{1,100}$/, expected('a cookie name'));

/** Headers by name, with the values to look for. */
export const headerValues = z.record(z.string().regex(/^[\w-]+$/), z.string(expected('text in quotes')));

/** The name of a service or a route. It becomes part of workflow ids, URLs and metric labels. */
export const identifier = z
  .string(expected('a name'))
  .regex(/^[A-Za-z0-9][\w.-]{0,99}$/, expected('up to 100 letters, digits, ".", "_" or "-"'));

/** A section whose keys the user chooses. It may be left out, or left empty. */
export function named<Item extends z.ZodType>(item: Item, what: string, max: number) {
  const items = z.record(z.string(), item, expected(`a mapping of names to ${what}`)).superRefine((values, context) => {
    const names = Object.keys(values);
    if (names.length > max) context.addIssue({ code: 'custom', message: `may have ${max} ${what} at most` });
    for (const name of names) {
      const message = identifier.safeParse(name).error?.issues[0]?.message;
      if (message) context.addIssue({ code: 'custom', message, path: [name] });
    }
  });
  return z.preprocess((value) => value ?? {}, items).prefault({});
}

export const flag = z.boolean(expected('true or false'));

const aZone = expected('a time zone such as Europe/Berlin');
export const timezone = z.string(aZone).refine(isTimeZone, aZone);

export const printableName = z
  .string(expected('text'))
  .refine(
    (text) => text.trim() !== '' && text.length <= 128 && !/\p{Cc}/u.test(text),
    expected('1 to 128 printable characters'),
  );

function problemWithUrl(text: string, allowed: { path?: boolean; query?: boolean }): string | undefined {
  const url = URL.parse(text);
  // These two messages do not echo the value, since it may hold a password.
  if (/^[^/]*(\/\/)?[^/]*@/.test(text)) return 'must not hold a user name or password';
  if (text.includes('?') && !(allowed.query && url)) return 'must not have a query';
  if (!url || !/^https?:$/.test(url.protocol) || text.includes('#')) {
    return `must be a URL such as http://127.0.0.1:9001, not ${quoted(text)}`;
  }
  return url.pathname === '/' || allowed.path
    ? undefined
    : `must be a scheme, host and port with no path, not ${quoted(text)}`;
}

export function httpUrl(allowed: { path?: boolean; query?: boolean } = {}) {
  return z
    .string(expected('a URL such as http://127.0.0.1:9001'))
    .max(1000)
    .superRefine((text, context) => {
      const message = problemWithUrl(text, allowed);
      if (message) context.addIssue({ code: 'custom', message });
    });
}

export const origin = httpUrl().transform((text) => new URL(text).origin);

/** One URL or a list of them, parsed to a list without repeats. */
export const origins = z
  .union([origin, z.array(origin).min(1, 'needs at least one URL').max(64, 'may have 64 URLs at most')], {
    ...expected('a URL or a list of URLs'),
  })
  .transform((urls) => [...new Set([urls].flat())]);

export const urlPath = z
  .string(expected('a path such as /health'))
  .regex(/^\/[\x21-\x7e]{0,999}$/, expected('a path that starts with "/", percent-encoded'));

export const NOT_INLINE =
  'must be { secret: NAME }, which reads the variable SLIPWAY_SECRET_NAME; never the value itself';

export const secretRef = z.strictObject(
  { secret: z.string(NOT_INLINE).regex(/^\w{1,100}$/, 'must be a name of letters, digits and "_"') },
  NOT_INLINE,
);
export type SecretRef = z.output<typeof secretRef>;

/** A mapping that may be left empty. YAML reads a key with nothing after it as null. */
export function mapping<Shape extends z.ZodRawShape>(shape: Shape) {
  return z.preprocess((value) => value ?? {}, z.strictObject(shape, expected('a mapping of keys to values')));
}

/** A section whose keys all have defaults. It may be left out, or left empty. */
export const section = <Shape extends z.ZodRawShape>(shape: Shape) => mapping(shape).prefault({});

/** A section that is switched on by being there, even if empty. */
export const optionalSection = <Shape extends z.ZodRawShape>(shape: Shape) => mapping(shape).optional();

export const oneOf = <const Values extends readonly [string, ...string[]]>(...values: Values) =>
  z.enum(values, expected(values.length === 1 ? values[0] : `one of ${values.join(', ')}`));

const CREDENTIAL = /auth|cookie|token|key|secret|password/i;
export const mayHoldCredential = (header: string): boolean => CREDENTIAL.test(header);

/**
 * Refuses a value for a header that may hold a credential. The values that requests are matched against are in the
 * plan, and so in the history.
 */
export function noCredentials(values: Record<string, string>, context: z.RefinementCtx): void {
  for (const name of Object.keys(values).filter((one) => CREDENTIAL.test(one) && values[one] !== '*')) {
    context.addIssue({
      code: 'custom',
      message: 'may hold a credential, so its value cannot be written here',
      path: [name],
    });
  }
}

const OWN_HEADERS =
  /^(host|connection|content-length|content-type|transfer-encoding|expect|upgrade|keep-alive|webhook-.*)$/i;

/** Headers by name, each with its text or the secret that holds it. */
export const headerTexts = z.record(
  z.string(),
  z.union(
    [z.string().regex(/^[\x20-\x7e]{0,1000}$/, 'must be printable ASCII'), secretRef],
    'must be text in quotes, or { secret: NAME }',
  ),
  'must be a mapping of header names to values',
);

/** Headers for an outgoing call. One that looks like a credential must be a secret, or it would enter history. */
export const headers = headerTexts.superRefine((values, context) => {
  for (const [name, value] of Object.entries(values)) {
    const fail = (message: string): void => context.addIssue({ code: 'custom', message, path: [name] });
    if (!/^[\w-]+$/.test(name) || OWN_HEADERS.test(name)) fail('is not a header that can be set');
    else if (typeof value === 'string' && CREDENTIAL.test(name)) fail(NOT_INLINE);
  }
});
export type Headers = z.output<typeof headers>;

/** Refuses a list in which two items have one name. */
export function uniqueNames(items: { name: string }[], context: z.RefinementCtx): void {
  items.forEach(({ name }, i) => {
    if (items.findIndex((other) => other.name === name) < i) {
      context.addIssue({ code: 'custom', message: `repeats "${name}"`, path: [i, 'name'] });
    }
  });
}

/** Joins words as a sentence does: "a, b and c". */
export function listInWords(words: readonly string[], conjunction: 'and' | 'or'): string {
  return words.length > 1 ? `${words.slice(0, -1).join(', ')} ${conjunction} ${words.at(-1)}` : words.join('');
}

/** Refuses a section that has none of these keys, or several. */
export function exactlyOne(...keys: string[]): (value: Record<string, unknown>, context: z.RefinementCtx) => void {
  return (value, context) => {
    if (keys.filter((key) => value[key] !== undefined).length === 1) return;
    context.addIssue({ code: 'custom', message: `needs exactly one of ${listInWords(keys, 'and')}` });
  };
}
