import { connect, type SlipwayClient } from '../runtime/client/client.js';
import type { TemporalOptions } from '../runtime/temporal-settings.js';
import type { JsonFlag } from './output.js';

export type ClientFlags = Omit<TemporalOptions, 'env'> & JsonFlag;

export async function withClient(
  flags: ClientFlags,
  work: (client: SlipwayClient) => Promise<number>,
): Promise<number> {
  const { address, namespace, profile, taskQueue } = flags;
  const client = await connect({ address, namespace, profile, taskQueue });
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}
