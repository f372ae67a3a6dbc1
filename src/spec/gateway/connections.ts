// The gateway's settings for connections: TLS, limits, and the proxies that it trusts for a client's address.
import { isIP } from 'node:net';
import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { duration, expected, flag, optionalSection, section, size, wholeNumber } from '../parse/values.js';

const pemFile = z
  .string(expected('the path of a PEM file'))
  .refine((text) => text !== '' && !text.includes('-----BEGIN'), 'must be the path of a PEM file, not its text');

const certificate = z.strictObject(
  {
    cert: pemFile.describe('The certificate, followed by its chain.'),
    key: pemFile.describe('Its private key.'),
  },
  expected('a mapping with cert and key'),
);

export const listenerTls = certificate
  .extend({
    more: z
      .array(certificate, expected('a list of certificates'))
      .max(100, 'may have 100 certificates at most')
      .default([])
      .describe('Further certificates, each for the names in it.'),
    clientCa: pemFile.optional().describe('Clients must show a certificate that one of these signed.'),
  })
  .optional();
export type ListenerTls = NonNullable<z.output<typeof listenerTls>>;

export const upstreamTls = optionalSection({
  ca: pemFile.optional().describe("The authorities to trust, in place of the system's."),
  cert: pemFile.optional().describe('A client certificate.'),
  key: pemFile.optional().describe('Its private key.'),
  serverName: z
    .string()
    .regex(/^(?![\d.]+$)[\w.-]{1,253}$/, expected('a host name'))
    .optional()
    .describe("The name that the certificate must have, in place of the URL's."),
  verify: flag.default(true).describe('false accepts any certificate.'),
}).refine((tls) => !tls?.cert === !tls?.key, 'needs cert and key together');
export type UpstreamTls = NonNullable<z.output<typeof upstreamTls>>;

export const PEM_KEYS = ['cert', 'key', 'ca', 'clientCa'] as const;
type PemHolder = Partial<Record<(typeof PEM_KEYS)[number], string>>;

/** Returns every part of a config that names PEM files. */
export const pemHolders = ({
  tls,
  routes,
}: {
  tls?: ListenerTls;
  routes: { tls?: UpstreamTls; auth?: { tls?: UpstreamTls } }[];
}): PemHolder[] =>
  [tls, ...(tls?.more ?? []), ...routes.flatMap((route) => [route.tls, route.auth?.tls])].flatMap(
    (holder) => holder ?? [],
  );

const timeout = duration(100, UNIT_MS.d);

export const limits = section({
  connections: wholeNumber(1, 1e7).default(50_000).describe('Connections from clients at once.'),
  streams: wholeNumber(1, 100_000).default(1000).describe('Streams at once on one HTTP/2 connection.'),
  headerSize: size(1)
    .refine((bytes) => bytes >= 1024, 'must be 1KiB or more')
    .prefault('16KiB')
    .describe("A request's line and headers."),
  bodySize: size(2 ** 20)
    .optional()
    .describe('The largest request body.'),
  headerTimeout: timeout.prefault('1m').describe("How long a client may take over a request's headers."),
  bodyTimeout: timeout.prefault('1m').describe('How long it may pause within a body.'),
  uploadTimeout: timeout.prefault('1h').describe('How long it may take over a whole request.'),
  sendTimeout: timeout.prefault('1m').describe('How long it may take nothing of what is sent to it.'),
  // The default is longer than a load balancer's idle timeout. The balancer then closes first, and never sends a
  // request on a connection that the gateway is closing.
  idleTimeout: timeout.prefault('75s').describe('How long a connection is kept with no request.'),
});
export type Limits = z.output<typeof limits>;

function isNetwork(text: string): boolean {
  const [, address = '', bits = '0'] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  return isIP(address) > 0 && Number(bits) <= (isIP(address) === 4 ? 32 : 128);
}

const aNetwork = expected('an address, or a network such as 10.0.0.0/8');
export const trustedProxies = z
  .array(z.string(aNetwork).refine(isNetwork, aNetwork), expected('a list of addresses or networks'))
  .max(1000, 'may have 1000 entries at most')
  .optional();
