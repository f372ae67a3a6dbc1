import { once } from 'node:events';
import { connect } from 'node:net';
import type { Probe } from '../../src/spec/service/probes.js';
import { closing, type Prober } from './prober.js';

export const tcpProber =
  ({ host, port }: NonNullable<Probe['tcp']>): Prober =>
  (signal) => {
    const socket = connect({ host, port }).on('error', () => undefined);
    return closing(
      signal,
      () => socket.destroy(),
      async () => void (await once(socket, 'connect', { signal })),
    );
  };
