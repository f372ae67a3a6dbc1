import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { duration, expected, oneOf, secretRef, share, wholeNumber } from '../parse/values.js';
import { mirrorKeys } from './mirror.js';
import { steps } from './steps.js';

const aTopic = expected('a topic name of letters, digits, ".", "_" or "-"');
const topic = z.string(aTopic).regex(/^[\w.-]{1,249}$/, aTopic);
const aBroker = expected('HOST:PORT, such as kafka:9092');
const broker = z.string(aBroker).regex(/^(?:[\w.-]+|\[[\da-fA-F:.]+\]):\d{1,5}$/, aBroker);

const kafka = z
  .strictObject(
    {
      brokers: z
        .union(
          [z.array(broker).min(1, 'needs at least one broker').max(64), broker],
          expected('HOST:PORT, or a list of them'),
        )
        .transform((brokers) => [brokers].flat())
        .describe('Where to find the cluster.'),
      topic: topic.describe('The live topic.'),
      shadowTopic: topic.describe('The topic that the candidate reads. It must exist.'),
      consumerGroup: z
        .string(expected('the name of a group'))
        .min(1)
        .max(249)
        .describe("The candidate's consumer group."),
      maxLag: z
        .union(
          [
            wholeNumber(1, 1e9).transform((records) => ({ records })),
            duration(1000, UNIT_MS.d).transform((ms) => ({ ms })),
          ],
          expected('a duration such as 30s, or a number of records'),
        )
        .prefault('30s')
        .describe('How far the candidate may fall behind: a duration, or a number of records.'),
      maxFailures: share(100, { zero: true })
        .default(1)
        .describe('The share of copies that the shadow topic may refuse.'),
      tls: z
        .boolean(expected('true or false'))
        .default(false)
        .describe('Whether to connect with TLS. Certificates are verified.'),
      sasl: z
        .strictObject(
          {
            mechanism: oneOf('plain', 'scram-sha-256', 'scram-sha-512').describe('How to log in.'),
            username: z
              .union([z.string().min(1), secretRef], 'must be a name, or { secret: NAME }')
              .describe('Who to log in as.'),
            password: secretRef.describe('A secret.'),
          },
          expected('a mapping with mechanism, username and password'),
        )
        .optional()
        .describe('How to log in, if the cluster asks.'),
    },
    expected('a mapping with brokers, topic, shadowTopic and consumerGroup'),
  )
  .refine(({ topic: live, shadowTopic }) => live !== shadowTopic, {
    error: 'must differ from topic',
    path: ['shadowTopic'],
  });

export const shadow = z.preprocess(
  (value) => value ?? {},
  z
    .strictObject(
      {
        steps: steps().prefault([1, 5, 10, 25, 50, 100]).describe('The percentages of traffic that are copied.'),
        hold: duration().prefault('30s').describe('The least time that each step is watched.'),
        maxMismatch: share(100, { zero: true })
          .default(1)
          .describe('The share of replies that may differ in more than noise.'),
        ...mirrorKeys(10),
        http: z
          .boolean(expected('true or false'))
          .default(true)
          .describe('If false, only records are copied, and no requests.'),
        kafka: kafka
          .optional()
          .describe('Copies records from a live topic to a shadow topic, at the same percentages.'),
      },
      expected('a mapping of keys to values'),
    )
    .refine(({ http, kafka: records }) => http || records, {
      error: 'leaves nothing to copy, since there is no kafka section',
      path: ['http'],
    }),
);

export type RecordSettings = z.output<typeof kafka>;
