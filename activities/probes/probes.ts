import { aggregateHealth, type Component, type Health } from '../../src/availability/health.js';
import { codeOf, messageOf } from '../../src/common/errors.js';
import { formatLatency, oneLine } from '../../src/common/format.js';
import { withTimeout } from '../../src/common/timeout.js';
import type { Environment } from '../../src/spec/parse/secrets.js';
import type { Probe, Probes } from '../../src/spec/service/probes.js';
import { Secrets } from '../clients/secrets.js';
import { failure } from '../failures.js';
import { createRegistry, type Registry } from '../registry.js';
import type { Prober } from './prober.js';

const ERROR_DESCRIPTIONS: Record<string, string> = {
  ECONNREFUSED: 'the connection was refused',
  ECONNRESET: 'the connection was reset',
  ENOTFOUND: 'its name does not resolve',
  EAI_AGAIN: 'its name does not resolve',
  ERR_SSL_WRONG_VERSION_NUMBER: 'the server does not speak TLS',
  UND_ERR_SOCKET: 'the connection was closed',
};

/** Runs `prepare`, and turns its failure into bad input that names the probe. */
export async function withProbeName<T>(name: string, prepare: () => T | Promise<T>): Promise<T> {
  try {
    return await prepare();
  } catch (error) {
    throw failure('badInput', `probe ${name}: ${messageOf(error)}`);
  }
}

/** Runs a prober once. `startedAt` is when it was due, on `performance.now`'s clock. It never rejects. */
export async function measure(
  name: string,
  { timeout, maxLatency, critical }: Probe,
  prober: Prober,
  secrets: Secrets,
  startedAt = performance.now(),
): Promise<Component> {
  // This aborts after any failure, a timeout included, so that the prober closes its connection.
  const controller = new AbortController();
  let detail: string | undefined;
  try {
    await withTimeout(timeout, () => prober(controller.signal));
  } catch (error) {
    detail = oneLine(secrets.redact(ERROR_DESCRIPTIONS[String(codeOf(error))] ?? messageOf(error)), 160);
    controller.abort();
  }
  const ms = performance.now() - startedAt;
  if (maxLatency && ms > maxLatency) detail ??= `took ${formatLatency(ms)}; the limit is ${formatLatency(maxLatency)}`;
  return { name, status: detail === undefined ? 'UP' : 'DOWN', critical, ms: Math.round(10 * ms) / 10, detail };
}

/**
 * Returns a function that runs every probe once. Secrets are read and drivers loaded first, so that neither counts as
 * the service's failure or its time.
 */
export async function prepareProbes(
  probes: Probes,
  env: Environment,
  registry: Registry = createRegistry(),
): Promise<() => Promise<Health>> {
  const secrets = new Secrets(env);
  const ready = await Promise.all(
    Object.entries(probes).map(async ([name, probe]) => {
      const { adapter, settings } = registry.probes.one(probe);
      const prober = await withProbeName(name, () => adapter.create(settings, { secrets, timeoutMs: probe.timeout }));
      return { name, probe, prober };
    }),
  );
  return async () =>
    aggregateHealth(await Promise.all(ready.map(({ name, probe, prober }) => measure(name, probe, prober, secrets))));
}
