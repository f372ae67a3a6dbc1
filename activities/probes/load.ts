import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'undici';
import type { Component } from '../../src/availability/health.js';
import { sum } from '../../src/common/lists.js';
import type { Environment } from '../../src/spec/parse/secrets.js';
import type { Probe, Probes } from '../../src/spec/service/probes.js';
import { Secrets } from '../clients/secrets.js';
import { httpCheck } from './http.js';
import { measure, withProbeName } from './probes.js';

/** The most open requests. Without a limit, a service that hangs would use up this process's sockets. */
const MAX_OPEN = 10_000;

export interface Load {
  /** Sends the next request. Its time counts from `dueAt`, on `performance.now`'s clock. */
  send(dueAt: number): Promise<Component>;
  close(): Promise<void>;
}

/** Prepares load over HTTP probes, in proportion to their weights, on keep-alive connections as a client's would be. */
export async function prepareLoad(probes: Probes, weights: Record<string, number>, env: Environment): Promise<Load> {
  const secrets = new Secrets(env);
  const endpoints = await Promise.all(
    Object.entries(weights).map(async ([name, weight]) => {
      const probe = probes[name] as Probe;
      const { origin, connect, ask } = await withProbeName(name, () =>
        httpCheck(probe.http as NonNullable<Probe['http']>, secrets),
      );
      const pool = new Pool(origin, { connect });
      return { name, weight, probe, pool, credit: 0, prober: (signal: AbortSignal) => ask(pool, signal) };
    }),
  );
  const total = sum(Object.values(weights));
  let open = 0;

  return {
    async send(dueAt) {
      // This is smooth weighted round-robin. It keeps the exact proportions, which a random draw does only on average.
      for (const endpoint of endpoints) endpoint.credit += endpoint.weight;
      const chosen = endpoints.reduce((best, endpoint) => (endpoint.credit > best.credit ? endpoint : best));
      chosen.credit -= total;
      const { name, probe, prober } = chosen;
      if (open >= MAX_OPEN)
        return {
          name,
          status: 'DOWN',
          critical: probe.critical,
          ms: probe.timeout,
          detail: 'not sent: too many requests were unanswered',
        };
      open++;
      return measure(name, probe, prober, secrets, dueAt).finally(() => open--);
    },
    close: async () => void (await Promise.all(endpoints.map(({ pool }) => pool.destroy()))),
  };
}

/** Runs one virtual user, who waits for each reply and then for the think time. */
export async function runVirtualUser(
  visit: () => Promise<void>,
  thinkMs: number,
  endsAt: number,
  signal: AbortSignal,
): Promise<void> {
  const pause = (ms: number): Promise<unknown> =>
    sleep(Math.max(0, Math.min(ms, endsAt - performance.now())), undefined, { signal }).catch(() => undefined);
  // Each user starts at a random time. Otherwise they would all ask at once, and go on doing so.
  if (thinkMs > 0) await pause(Math.random() * thinkMs);
  while (performance.now() < endsAt && !signal.aborted) {
    await visit();
    if (thinkMs > 0) await pause(thinkMs);
  }
}
