// The settings that say which users go to the candidate, apart from chance.
import { z } from 'zod';
import { expected, noCredentials } from '../parse/values.js';

const name = z.string().regex(/^[\w-]{1,100}$/, expected('a name of letters, digits, "_" or "-"'));
const values = z
  .record(
    name,
    z
      .string(expected('text in quotes'))
      .regex(/^[\x21-\x7e]([\x20-\x7e]{0,198}[\x21-\x7e])?$/, 'must be printable ASCII'),
  )
  .refine((record) => Object.keys(record).length <= 8, 'may have 8 entries at most')
  .default({});

export const sticky = z.union(
  [z.enum(['none', 'cookie']), z.strictObject({ header: name.toLowerCase() })],
  expected('none, cookie or { header: NAME }'),
);
export type Sticky = z.output<typeof sticky>;

export const targeting = z
  .strictObject(
    {
      headers: values
        .superRefine(noCredentials)
        .describe('A request with any of these headers, at exactly this value.'),
      cookies: values.describe('A request with any of these cookies, at exactly this value.'),
    },
    expected('a mapping with headers or cookies'),
  )
  .refine(({ headers, cookies }) => Object.keys({ ...headers, ...cookies }).length > 0, 'needs a header or a cookie');
export type Targeting = z.output<typeof targeting>;
