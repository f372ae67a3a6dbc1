import { drillSentence } from '../../report/drill-text.js';
import type { SlipwayClient } from '../../runtime/client/client.js';
import { currentActor } from '../actor.js';
import { EXIT, printResult } from '../output.js';
import { type ClientFlags, withClient } from '../with-client.js';

type Flags = ClientFlags & { by?: string; reason?: string };

export async function abort({ drills }: SlipwayClient, service: string, flags: Flags): Promise<number> {
  const status = await drills.abort(service, { by: flags.by ?? currentActor(), reason: flags.reason });
  printResult(flags, status, [
    status.outcome ? drillSentence(status) : `The fault of drill ${status.drill} is undone.`,
  ]);
  return status.outcome === 'not-restored' ? EXIT['not-restored'] : 0;
}

export const run = (service: string, flags: Flags): Promise<number> =>
  withClient(flags, (client) => abort(client, service, flags));
