// What is copied and how replies are compared. A standing mirror and a release's shadow phase share these keys.
import { METHODS } from 'node:http';
import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { parseSelector } from '../../common/selector.js';
import {
  duration,
  expected,
  headerName,
  headers,
  headerValues,
  methods,
  noCredentials,
  oneOf,
  origins,
  section,
  share,
  size,
  urlPath,
  wholeNumber,
} from '../parse/values.js';

export const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS'];
const MAX_RULES = 100;

const aField = expected('a field name, or a path such as $.items[*].id');
export const field = z
  .string(aField)
  .max(200, aField)
  .refine((text) => parseSelector(text) !== undefined, aField);

const listOf = <Item extends z.ZodType>(item: Item, what: string) =>
  z.array(item, expected(`a list of ${what}`)).max(MAX_RULES, `may have ${MAX_RULES} ${what} at most`);

function byField<Rule extends z.ZodType>(rule: Rule) {
  return z.record(z.string(), rule, expected('a mapping from fields to rules')).superRefine((rules, context) => {
    const names = Object.keys(rules);
    if (names.length > MAX_RULES) context.addIssue({ code: 'custom', message: `may have ${MAX_RULES} rules at most` });
    for (const name of names.filter((one) => !field.safeParse(one).success)) {
      context.addIssue({
        code: 'custom',
        message: 'is not a field name, or a path such as $.items[*].id',
        path: [name],
      });
    }
  });
}

const aTolerance = expected('a difference such as 0.01, or a share such as 1%');
const anArrayRule = expected('ordered, unordered or { key: FIELD }');

export const compare = section({
  headers: listOf(headerName, 'headers')
    .prefault(['content-type', 'location'])
    .describe('The headers that must agree.'),
  body: oneOf('auto', 'json', 'bytes', 'none')
    .default('auto')
    .describe('How bodies are compared. auto goes by their type.'),
  arrays: byField(
    z.union([z.enum(['ordered', 'unordered']), z.strictObject({ key: z.string().min(1).max(200) })], anArrayRule),
  )
    .default({})
    .describe('Lists whose order does not matter, or whose items are matched by a key.'),
  tolerance: byField(
    z.union([z.number().min(0, aTolerance), z.string().regex(/^\d{0,9}\.?\d{1,20}\s*%?$/, aTolerance)], aTolerance),
  )
    .default({})
    .describe('How far a number may be off.'),
});

const aGlob = expected('a path glob such as /admin/** or *.png');

/** The full name of a gRPC method, such as `shop.v1.Catalog/GetItem`. */
export const GRPC_METHOD = /^[\w.]{1,150}\/\w{1,100}$/;

const aMethod = expected('a method such as shop.v1.Catalog/GetItem, or the start of one such as shop.v1.Catalog/Get*');
const grpcMethod = z
  .string(aMethod)
  .regex(/^\/?[\w.]{1,150}\/(\w{1,100}\*?|\*)$/, aMethod)
  .transform((name) => name.replace(/^\//, ''));

export const grpcCalls = z.strictObject(
  {
    methods: listOf(grpcMethod, 'methods')
      .default([])
      .describe('The unary methods that only read. Their calls are copied, and may be sent to stable again.'),
  },
  expected('a mapping with methods'),
);

/** Returns the keys of a mirror. `repeats` is the default for how many requests a second may go to stable twice. */
export const mirrorKeys = (repeats: number) => ({
  methods: methods
    .refine((names) => names.every((name) => METHODS.includes(name)), 'must be HTTP methods, such as GET or POST')
    .prefault(SAFE_METHODS)
    .describe('The methods that are copied. List a write only if the shadow has data of its own.'),
  grpc: grpcCalls.optional().describe('The gRPC calls that are copied, beside those declared free of side effects.'),
  when: headerValues
    .superRefine(noCredentials)
    .default({})
    .describe('Copy only requests with all of these headers. "*" is any value.'),
  unless: headerValues
    .superRefine(noCredentials)
    .default({})
    .describe('Copy no request with any of these headers. "*" is any value.'),
  exclude: listOf(z.string(aGlob).regex(/^[\x21-\x3e\x40-\x7a|~]{1,200}$/, aGlob), 'globs')
    .default([])
    .describe('Paths that are never copied.'),
  headers: headers.default({}).describe('Set on each copy.'),
  host: z
    .string(expected('keep, rewrite or a host name'))
    .regex(/^[\w.-]{1,253}(:\d{1,5})?$/, expected('keep, rewrite or a host name'))
    .default('keep')
    .describe("The Host of a copy: keep the client's, rewrite it to the shadow's own, or this name."),
  timeout: duration(10, 10 * UNIT_MS.m)
    .prefault('10s')
    .describe('How long a copy may take in all.'),
  maxInFlight: wholeNumber(1, 10_000).default(128).describe('The most copies that may be open at once.'),
  maxBody: size(16)
    .prefault('1MiB')
    .describe('The largest request that is copied, and the largest reply that is compared.'),
  ignore: listOf(field, 'fields').default([]).describe('Fields that are never compared.'),
  compare,
  repeats: wholeNumber(0, 100)
    .default(repeats)
    .describe('The most safe requests a second that stable is sent twice, to learn what is noise.'),
  templates: listOf(urlPath, 'templates')
    .default([])
    .describe('Route templates such as /users/{name}, where they cannot be guessed.'),
  examples: wholeNumber(0, 5).default(3).describe('How many examples are kept of each difference. 0 keeps none.'),
  redact: listOf(field, 'fields').default([]).describe('Fields whose values no example may show.'),
});

const standingMirror = z.strictObject(
  {
    upstream: origins.describe('The instances of the shadow. They take turns.'),
    percent: share(100, { zero: true }).default(100).describe('The share of requests that is copied.'),
    ...mirrorKeys(0),
  },
  expected('a mapping with upstream'),
);

export const standingMirrors = z
  .union(
    [standingMirror, z.array(standingMirror).max(8, 'may have 8 shadows at most')],
    expected('a mapping with upstream, or a list of them'),
  )
  .transform((mirrors) => [mirrors].flat());
