import type { ServiceError } from '@grpc/grpc-js';
import { z } from 'zod';
import {
  decodeHealthReply,
  encodeHealthRequest,
  explainHealthCode,
  HEALTH_METHOD,
} from '../../src/common/grpc-health.js';
import { expected, flag } from '../../src/spec/parse/values.js';
import { defineProbe } from '../define.js';
import { CheckFailed, type Prober, withCleanup } from './prober.js';
import { socketShape } from './settings.js';

const schema = z.strictObject(
  {
    ...socketShape,
    service: z.string(expected('the name of a service')).max(500).default('').describe('Left out, the whole server.'),
    tls: flag.default(false).describe('Whether the server speaks TLS.'),
  },
  expected('a mapping with host and port'),
);

const encode = (service: string): Buffer => Buffer.from(encodeHealthRequest(Buffer.from(service)));

function explain({ code, details }: ServiceError, service: string): Error {
  // The timestamp is removed from the message, so that failures with one cause are counted together.
  return new CheckFailed(
    explainHealthCode(code, service) ?? details.replace(/ \(\d{4}-[^)]*\)|\.? Resolution note: *$/g, ''),
  );
}

async function grpcProber({ host, port, service, tls }: z.output<typeof schema>): Promise<Prober> {
  const { Client, credentials } = await import('@grpc/grpc-js');
  const address = host.includes(':') ? `ipv6:[${host}]:${port}` : `dns:${host}:${port}`;
  // Each client has a subchannel pool of its own. Otherwise a connection that failed would still be backing off after
  // the server was back.
  const options = {
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_http_proxy': 0,
    'grpc.service_config_disable_resolution': 1,
  };
  return (signal) => {
    const client = new Client(address, tls ? credentials.createSsl() : credentials.createInsecure(), options);
    let call: { cancel(): void } | undefined;
    const close = (): void => {
      call?.cancel();
      client.close();
    };
    return withCleanup(signal, close, async () => {
      const state = await new Promise<string | undefined>((resolve, reject) => {
        call = client.makeUnaryRequest(HEALTH_METHOD, encode, decodeHealthReply, service, (error, value) =>
          error ? reject(explain(error, service)) : resolve(value),
        );
      });
      if (state !== 'SERVING') throw new CheckFailed(`is ${state}`);
    });
  };
}

export const grpc = defineProbe({
  key: 'grpc',
  description: "gRPC's health check.",
  schema,
  create: grpcProber,
});
