// Helpers for tests of TLS.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch } from './helpers.mjs';

/** Creates a certificate authority, and a certificate from it for the alternative `names`. Both last one day. */
export function certificate(context, names) {
  const { dir } = scratch(context);
  const [ca, caKey, cert, key] = ['ca.pem', 'ca.key', 'cert.pem', 'cert.key'].map((name) => join(dir, name));
  const make = (...args) =>
    execFileSync('openssl', ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '1', ...args], {
      stdio: 'pipe',
    });
  make('-subj', '/CN=authority', '-keyout', caKey, '-out', ca);
  const extensions = ['-addext', `subjectAltName=${names}`, '-addext', 'basicConstraints=CA:FALSE'];
  make('-subj', '/CN=leaf', '-keyout', key, '-out', cert, '-CA', ca, '-CAkey', caKey, ...extensions);
  return { paths: { ca, cert, key }, pem: { ca: readFileSync(ca), cert: readFileSync(cert), key: readFileSync(key) } };
}

/** Makes `server` listen on a loopback port until the test ends, and returns the port. */
export async function listening(context, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  context.onTestFinished(() => void server.close());
  return server.address().port;
}
