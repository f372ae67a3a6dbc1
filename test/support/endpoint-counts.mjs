// Sets up gateways and their metrics provider, for tests of counting requests by endpoint and by instance.
import { Pool } from 'undici';
import { gatewayAdmin } from '#slipway/activities/clients/gateway-admin.js';
import { Http } from '#slipway/activities/clients/http.js';
import { gatewayMetrics } from '#slipway/activities/metrics/gateway.js';
import { patternsOf } from '#slipway/src/common/endpoints.js';
import { inFrontOf, split } from './gateways.mjs';
import { origin } from './servers.mjs';

const CLIENTS = 16;

/**
 * Returns a distinct word for each number. It has no digits, so only the number of such words shows that it is an id.
 */
export const word = (nth) => [...String(nth)].map((digit) => `${'bdgklmnprs'[digit]}o`).join('');

export const requestsBy = (parts) =>
  Object.fromEntries(Object.entries(parts).map(([name, { requests }]) => [name, requests]));

/** Returns the gateway's metrics provider for route `a`, as a worker would build it. */
export function providerOf(admin, { errorStatuses = ['5xx'], endpoints } = {}, source = '/counts') {
  const http = new Http({ env: {}, signal: new AbortController().signal });
  return gatewayMetrics(gatewayAdmin('a', { admin }, http, 30_000), { errorStatuses, endpoints }, source);
}

/**
 * Starts gateways whose route is held by a release. `read` returns the window since the previous read, as the gate
 * would get it.
 */
export async function gatewaysInRelease(context, { weight = 50, replicas = 1, workers = 1, route, ...subject } = {}) {
  const stable = await origin(context);
  const candidate = subject.candidate ?? (await origin(context));
  const gateways = [];
  while (gateways.length < replicas)
    gateways.push(await inFrontOf(context, stable, route, { workers }, { ownProcess: workers > 1 }));
  let sequence = 0;
  const self = {
    stable,
    candidate,
    gateways,
    gw: gateways[0],
    provider: providerOf(
      gateways.map(({ admin }) => admin),
      subject,
    ),
    async shift(to, rest) {
      const write = split({ stable, candidate, weight: to, sequence: ++sequence, leaseMs: 600_000, ...rest });
      write.candidate.endpoints = { patterns: patternsOf(subject.endpoints) };
      for (const gw of gateways) await gw.write(write);
    },
    /** Sends the requests. Each is a path, or a method and a path, such as `POST /orders`. */
    async send(requests, headers = {}, { url } = self.gw) {
      const pool = new Pool(url);
      const queue = requests.values();
      async function client() {
        for (const request of queue) {
          const [path, method = 'GET'] = request.split(' ').reverse();
          await (await pool.request({ method, path, headers })).body.dump();
        }
      }
      await Promise.all(Array.from({ length: CLIENTS }, client)).finally(() => pool.destroy());
    },
    async read() {
      const { window, gaps, cursor } = await self.provider.read(self.cursor);
      if (gaps.length > 0) throw new Error(gaps.join('; '));
      self.cursor = JSON.parse(JSON.stringify(cursor));
      return window;
    },
  };
  await self.shift(weight);
  return self;
}
