import { once } from 'node:events';
import { connect } from 'node:net';
import { z } from 'zod';
import { expected } from '../../src/spec/parse/values.js';
import { defineProbe } from '../define.js';
import { type Prober, withCleanup } from './prober.js';
import { socketShape } from './settings.js';

const schema = z.strictObject(socketShape, expected('a mapping with host and port'));

const tcpProber =
  ({ host, port }: z.output<typeof schema>): Prober =>
  (signal) => {
    const socket = connect({ host, port }).on('error', () => undefined);
    return withCleanup(
      signal,
      () => socket.destroy(),
      async () => void (await once(socket, 'connect', { signal })),
    );
  };

export const tcp = defineProbe({
  key: 'tcp',
  description: 'An open port.',
  schema,
  create: tcpProber,
});
