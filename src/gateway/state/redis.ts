import { createClient } from '@redis/client';
import { messageOf, SlipwayError } from '../../common/errors.js';
import { withTimeout } from '../../common/timeout.js';
import { noAnswerFrom } from '../no-answer.js';
import { parseStored, type SplitRecord, STATE_FORMAT, type StateStore, splitRecord } from './store.js';

/**
 * Limits each command. The client's own timeout ends once a command is sent, and a frozen server must not hold up a
 * rollback.
 */
const TIMEOUT_MS = 1000;
const CONNECT_TIMEOUT_MS = 5000;

const COMPARE_AND_SET = `
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[2])
return 1`;

const keyOf = (route: string): string => `slipway:route:${route}`;

/** Opens a state store in Redis, which several replicas of the gateway can share. */
export async function openRedisStore(url: string): Promise<StateStore> {
  const parsed = URL.parse(url);
  if (!parsed || !/^rediss?:$/.test(parsed.protocol)) {
    throw new SlipwayError('bad-input', 'state must be a URL that starts with redis:// or rediss://');
  }
  let started = false;
  const client = createClient({
    url,
    disableOfflineQueue: true,
    commandsQueueMaxLength: 1000,
    socket: { reconnectStrategy: (_, cause) => (started ? 250 : cause) },
  });
  // A lost connection shows as a failed command, which the caller reports.
  client.on('error', () => undefined);
  try {
    await withTimeout(CONNECT_TIMEOUT_MS, () => client.connect(), noAnswerFrom('Redis', CONNECT_TIMEOUT_MS));
    started = true;
  } catch (error) {
    if (client.isOpen) client.destroy();
    throw new SlipwayError('unavailable', `cannot reach the state at ${parsed.host}: ${messageOf(error)}`);
  }

  const timedOut = noAnswerFrom('Redis', TIMEOUT_MS);
  // Compare-and-set needs the exact text that each record was read from.
  const storedText = new WeakMap<SplitRecord, string>();
  return {
    shared: true,
    async read(route) {
      const text = await withTimeout(TIMEOUT_MS, () => client.get(keyOf(route)), timedOut);
      if (text === null) return undefined;
      const record = parseStored(text, splitRecord.shape);
      storedText.set(record, text);
      return record;
    },
    async replace(route, seen, next) {
      const values = [(seen && storedText.get(seen)) ?? '', JSON.stringify({ format: STATE_FORMAT, ...next })];
      const compareAndSet = () => client.eval(COMPARE_AND_SET, { keys: [keyOf(route)], arguments: values });
      return (await withTimeout(TIMEOUT_MS, compareAndSet, timedOut)) === 1;
    },
    close: async () => client.destroy(),
  };
}
