import { createRegistry, type PluginOptions } from '../../activities/registry.js';
import { clientOn, type SlipwayClient } from '../runtime/client/client.js';
import { Session } from '../runtime/client/session.js';
import { type TemporalOptions, temporalSettings } from '../runtime/temporal-settings.js';
import { type JsonFlag, printMessage } from './output.js';

export type ClientFlags = Omit<TemporalOptions, 'env'> & JsonFlag & PluginOptions;

export const onWait = (): void => printMessage('No worker is polling yet. Waiting for one.');

/** Connects to the Temporal that the flags name, runs `work`, and closes the connection. */
export async function withClient(
  flags: ClientFlags,
  work: (client: SlipwayClient, session: Session) => Promise<number>,
): Promise<number> {
  const { address, namespace, profile, taskQueue } = flags;
  const session = await Session.open(temporalSettings({ address, namespace, profile, taskQueue }));
  try {
    return await work(clientOn(session, createRegistry(flags.plugins)), session);
  } catch (error) {
    throw session.explain(error);
  } finally {
    await session.close();
  }
}
