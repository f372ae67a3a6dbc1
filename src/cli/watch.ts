import { followToExit } from './following.js';
import { interruption } from './lifetime.js';
import { type ClientFlags, withClient } from './with-client.js';

export function run(service: string, flags: ClientFlags): Promise<number> {
  return withClient(flags, (client) => followToExit(client, service, flags, { interrupted: interruption() }));
}
