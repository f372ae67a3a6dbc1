// Builds the TLS settings of the listener and of upstream connections from PEM files that have already been read.

import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext, type SecureContextOptions } from 'node:tls';
import { messageOf, refuse } from '../common/errors.js';
import type { ListenerTls, UpstreamTls } from '../spec/gateway/connections.js';
import type { TlsClientOptions } from './http-client/dialer.js';

/** The text of each PEM file, by its path. */
export type PemFiles = Record<string, string>;

export interface ServerCertificates {
  /** The default certificate, for a client that sends no server name or one that no other certificate covers. */
  options: SecureContextOptions;
  /** Picks the certificate for a server name (SNI). An exact match wins over a wildcard. */
  contextFor(name: string): SecureContext | undefined;
}

type PemPaths = { cert?: string; key?: string; ca?: string };

function secureContextOptions({ cert, key, ca }: PemPaths, files: PemFiles): SecureContextOptions {
  return { cert: cert && files[cert], key: key && files[key], ca: ca && files[ca], minVersion: 'TLSv1.2' };
}

function parseCertificate(path: string, files: PemFiles): X509Certificate {
  try {
    return new X509Certificate(files[path] ?? '');
  } catch {
    return refuse(`${path}: holds no PEM certificate`);
  }
}

function loadSecureContext(paths: PemPaths, files: PemFiles): SecureContext {
  // Node would accept a CA file that holds no certificate, and then trust nobody.
  for (const path of [paths.cert, paths.ca]) if (path) parseCertificate(path, files);
  try {
    const context = createSecureContext(secureContextOptions(paths, files));
    // OpenSSL does not notice a key of another type than the certificate's.
    if (
      paths.cert &&
      paths.key &&
      !parseCertificate(paths.cert, files).checkPrivateKey(createPrivateKey(files[paths.key] ?? ''))
    )
      throw new Error('they do not match');
    return context;
  } catch (error) {
    return refuse(`${paths.key}: is not the unencrypted PEM key of ${paths.cert} (${messageOf(error)})`);
  }
}

export function loadServerCertificates(
  { cert, key, clientCa: ca, more }: ListenerTls,
  files: PemFiles,
): ServerCertificates {
  const all = [{ cert, key }, ...more].map((paths) => ({
    context: loadSecureContext({ ...paths, ca }, files),
    certificate: parseCertificate(paths.cert, files),
  }));
  const matching = (name: string, wildcards: boolean) =>
    all.find(({ certificate }) => certificate.checkHost(name, { wildcards }));
  return {
    options: secureContextOptions({ cert, key, ca }, files),
    contextFor: (name) =>
      /^[\w.-]+$/.test(name) ? (matching(name, false) ?? matching(name, true))?.context : undefined,
  };
}

export function loadTlsClientOptions(tls: UpstreamTls | undefined, files: PemFiles): TlsClientOptions {
  // The default context is made on first use. Loading the system's CAs takes time and memory that a route without TLS
  // need not spend.
  let context = tls && loadSecureContext(tls, files);
  return {
    context: () => {
      context ??= loadSecureContext({}, files);
      return context;
    },
    serverName: tls?.serverName,
    verify: tls?.verify ?? true,
  };
}

/** Returns text that changes whenever a route's upstream TLS settings, or the files that they name, change. */
export const tlsFingerprint = (tls: UpstreamTls | undefined, files: PemFiles): string =>
  JSON.stringify([tls, secureContextOptions(tls ?? {}, files)]);
