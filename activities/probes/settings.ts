// The settings that several kinds of probe share.
import { z } from 'zod';
import { expected, flag, secretRef, wholeNumber } from '../../src/spec/parse/values.js';

export const boundedText = (limit: number) =>
  z.string(expected('text in quotes')).min(1, 'must not be empty').max(limit);
export const scalar = z.union(
  [z.string().max(1000), z.number(), z.boolean(), z.null()],
  expected('text, a number or true'),
);

export const socketShape = {
  host: z
    .string(expected('a host name or an address'))
    .regex(
      /^(?:[\w.-]{1,253}|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*)$/,
      expected('a host name or an address, with no port'),
    )
    .describe('The server.'),
  port: wholeNumber(1, 65_535).describe('Its port.'),
};

/** The keys of a database's probe. No message echoes the URL, since it may hold a password by mistake. */
export function databaseShape(schemes: string[], example: string) {
  const wanted = `must be a URL such as ${example}, or { secret: NAME }`;
  const url = z
    .string(wanted)
    .max(1000)
    .superRefine((value, context) => {
      const parsed = URL.parse(value);
      const fail = (message: string): void => context.addIssue({ code: 'custom', message });
      if (!parsed?.hostname || !schemes.includes(parsed.protocol.slice(0, -1))) fail(wanted);
      else if (parsed.password || /password/i.test(parsed.search))
        fail('must not hold a password; use password: { secret: NAME }');
      else if (parsed.search) fail('must not have a query; for TLS, set tls: true');
    });
  return {
    url: z.union([url, secretRef], wanted).describe('The server, the user and the database.'),
    password: secretRef.optional().describe("The user's password."),
    tls: flag.default(false).describe('Whether to use TLS, with a verified certificate.'),
    expect: scalar.optional().describe('The first value of the answer.'),
  };
}

export const sqlSchema = (schemes: string[], example: string) =>
  z.strictObject(
    { ...databaseShape(schemes, example), query: boundedText(4000).default('SELECT 1').describe('One statement.') },
    expected('a mapping with url'),
  );
