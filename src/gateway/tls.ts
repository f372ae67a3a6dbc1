import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext, type SecureContextOptions } from 'node:tls';
import { messageOf, refuse } from '../common/errors.js';
import type { ListenerTls, UpstreamTls } from '../spec/gateway/connections.js';
import type { Trust } from './http-client/dialer.js';

/** The text of each PEM file, by its path. */
export type Files = Record<string, string>;

export interface Identity {
  /** For a client that names no server, or none that a further certificate is for. */
  options: SecureContextOptions;
  contextFor(name: string): SecureContext | undefined;
}

type Paths = { cert?: string; key?: string; ca?: string };

function optionsOf({ cert, key, ca }: Paths, files: Files): SecureContextOptions {
  return { cert: cert && files[cert], key: key && files[key], ca: ca && files[ca], minVersion: 'TLSv1.2' };
}

function certificateIn(path: string, files: Files): X509Certificate {
  try {
    return new X509Certificate(files[path] ?? '');
  } catch {
    return refuse(`${path}: holds no PEM certificate`);
  }
}

function contextOf(paths: Paths, files: Files): SecureContext {
  // Node would take a file with no authority in it, and then trust nobody.
  for (const path of [paths.cert, paths.ca]) if (path) certificateIn(path, files);
  try {
    const context = createSecureContext(optionsOf(paths, files));
    // A key of another type than the certificate's gets past OpenSSL.
    if (
      paths.cert &&
      paths.key &&
      !certificateIn(paths.cert, files).checkPrivateKey(createPrivateKey(files[paths.key] ?? ''))
    )
      throw new Error('they do not match');
    return context;
  } catch (error) {
    return refuse(`${paths.key}: is not the unencrypted PEM key of ${paths.cert} (${messageOf(error)})`);
  }
}

export function identityOf({ cert, key, clientCa: ca, more }: ListenerTls, files: Files): Identity {
  const all = [{ cert, key }, ...more].map((paths) => ({
    context: contextOf({ ...paths, ca }, files),
    certificate: certificateIn(paths.cert, files),
  }));
  const matching = (name: string, wildcards: boolean) =>
    all.find(({ certificate }) => certificate.checkHost(name, { wildcards }));
  return {
    options: optionsOf({ cert, key, ca }, files),
    contextFor: (name) =>
      /^[\w.-]+$/.test(name) ? (matching(name, false) ?? matching(name, true))?.context : undefined,
  };
}

export function trustOf(tls: UpstreamTls | undefined, files: Files): Trust {
  // Loading the system's authorities takes time and memory that a route without TLS need not spend.
  let context = tls && contextOf(tls, files);
  return {
    context: () => {
      context ??= contextOf({}, files);
      return context;
    },
    serverName: tls?.serverName,
    verify: tls?.verify ?? true,
  };
}

/** Differs whenever a route's trust does. */
export const pemOf = (tls: UpstreamTls | undefined, files: Files): string =>
  JSON.stringify([tls, optionsOf(tls ?? {}, files)]);
