import { Pool } from 'undici';
import { gatewayAdmin } from '#slipway/activities/clients/gateway-admin.js';
import { Http } from '#slipway/activities/clients/http.js';
import { gatewayMetrics } from '#slipway/activities/metrics/gateway.js';
import { patternsOf } from '#slipway/src/common/endpoints.js';
import { inFrontOf, split } from './gateways.mjs';
import { origin } from './servers.mjs';

const CLIENTS = 16;

/** A different word for each number, which nothing but their multitude shows to be data. */
export const word = (nth) => [...String(nth)].map((digit) => `${'bdgklmnprs'[digit]}o`).join('');

export const requestsBy = (parts) =>
  Object.fromEntries(Object.entries(parts).map(([name, { requests }]) => [name, requests]));

/** The gateway's metrics provider, as a worker has it for route a. */
export function providerOf(admin, { errorStatuses = ['5xx'], endpoints } = {}, source = '/counts') {
  const http = new Http({ env: {}, signal: new AbortController().signal });
  return gatewayMetrics(gatewayAdmin('a', { admin }, http, 30_000), { errorStatuses, endpoints }, source);
}

/** Gateways whose route a release holds. `read` gives the window since the last, as the gate would get it. */
export async function held(context, { weight = 50, replicas = 1, workers = 1, route, ...subject } = {}) {
  const stable = await origin(context);
  const candidate = await origin(context);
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
    /** Each request is a path, or a method and a path. */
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
