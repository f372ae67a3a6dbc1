import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { duration, expected, headers, httpUrl, identifier, oneOf, secretRef, uniqueNames } from '../parse/values.js';

export const endpoint = {
  url: z
    .union([httpUrl({ path: true, query: true }), secretRef], 'must be a URL, or { secret: NAME }')
    .describe('Where to POST. Make it a secret if it holds a credential.'),
  headers: headers.default({}).describe('Sent with every call.'),
  signingKey: secretRef.optional().describe('Signs each call, as Standard Webhooks specifies.'),
};

function listOf<const Values extends readonly [string, ...string[]]>(...values: Values) {
  const one = oneOf(...values);
  return z
    .union([z.array(one).min(1, 'must not be empty'), one], expected(`one or a list of ${values.join(', ')}`))
    .transform((value) => [value].flat() as Values[number][]);
}

export const webhooks = z
  .array(
    z.strictObject(
      {
        name: identifier.describe('What reasons and reports call it.'),
        when: listOf('start', 'step', 'promotion').describe(
          'Before any traffic moves, after each step, or before 100%.',
        ),
        ...endpoint,
        timeout: duration(1000, 10 * UNIT_MS.m)
          .prefault('30s')
          .describe('How long one call may take.'),
      },
      expected('a mapping with name, when and url'),
    ),
    expected('a list of webhooks'),
  )
  .max(10, 'may have 10 webhooks at most')
  .superRefine(uniqueNames)
  .default([])
  .describe('Calls that must succeed for the release to go on.');

const OF_RELEASES = [
  'started',
  'awaiting-approval',
  'paused',
  'promoted',
  'rolled-back',
  'inconclusive',
  'not-restored',
  'not-started',
] as const;

const OF_OTHER_RUNS = ['passed', 'failed', 'incident', 'burn-rate', 'scaling-trouble'] as const;
const USUAL = [...OF_RELEASES, ...OF_OTHER_RUNS] as const;

const chat = z.strictObject(
  { url: secretRef.describe('The URL of the incoming webhook, which is a credential.') },
  'must be { url: { secret: NAME } }',
);

const notifier = z
  .strictObject(
    {
      slack: chat.optional().describe('A Slack channel.'),
      teams: chat.optional().describe('A Microsoft Teams channel.'),
      webhook: z.strictObject(endpoint, 'must be a mapping with url').optional().describe('Your own endpoint.'),
      on: listOf(...USUAL, 'shifted', 'scaled')
        .prefault([...USUAL])
        .describe('The events to send. Defaults to all but shifted and scaled.'),
    },
    'must be a mapping with slack, teams or webhook',
  )
  .refine(
    ({ slack, teams, webhook }) => [slack, teams, webhook].filter(Boolean).length === 1,
    'needs exactly one of slack, teams and webhook',
  );

export const notify = z
  .array(notifier, 'must be a list of notifiers')
  .max(10, 'may have 10 notifiers at most')
  .default([])
  .describe('Who is told of releases, drills and alerts.');

export type Webhook = z.output<typeof webhooks>[number];
export type Endpoint = Pick<Webhook, 'url' | 'signingKey'> & Partial<Pick<Webhook, 'headers'>>;
export type Notifier = z.output<typeof notifier>;
export type EventName = Notifier['on'][number];

/** Without the events that a release never sends, so that a new one of those does not make it another release. */
export function forReleases(notifiers: Notifier[]): Notifier[] {
  const sent: readonly string[] = [...OF_RELEASES, 'shifted'];
  return notifiers.map(({ on, ...channel }) => ({
    ...channel,
    on: on.filter((event) => sent.includes(event) || (event === 'passed' && !on.includes('promoted'))),
  }));
}
