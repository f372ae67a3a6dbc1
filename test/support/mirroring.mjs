// Upstreams and gateways for the tests of mirroring and of the shadow phase.
import { randomUUID } from 'node:crypto';
import { gateway } from './gateways.mjs';
import { until } from './helpers.mjs';
import { call, serve } from './servers.mjs';

/** Starts an upstream that records each request with its body. A test may replace `answer(seen, response)`. */
export async function recorder(context, answer = (_, response) => response.end('ok')) {
  const self = { seen: [], open: 0, mostOpen: 0, answer };
  const server = await serve(context, async (request, response) => {
    self.mostOpen = Math.max(self.mostOpen, ++self.open);
    response.once('close', () => self.open--);
    const chunks = await request.toArray().catch(() => undefined);
    if (!chunks) return;
    const { method, url, headers } = request;
    const seen = { method, url, headers, body: Buffer.concat(chunks), marker: headers['x-slipway-shadow'] };
    self.seen.push(seen);
    self.answer(seen, response);
  });
  self.hasSeen = (count) =>
    until(
      () => `it has seen ${count} requests, not ${self.seen.length}`,
      () => self.seen.length >= count,
    );
  return Object.assign(self, server);
}

export const json = (response, body, status = 200) =>
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));

/**
 * Starts an upstream whose JSON has a fixed price, a random id and a timestamp. `change(body, nth, headers)` may edit
 * the body, and may return `{ status, delayMs }`.
 */
export async function shop(context, change = () => undefined) {
  const self = { change, served: { user: 0, copy: 0, repeat: 0 } };
  let nth = 0;
  const server = await serve(context, ({ headers }, response) => {
    self.served[headers['x-slipway-shadow'] ?? 'user']++;
    self.headers = headers;
    const body = { id: randomUUID(), at: new Date().toISOString(), item: { name: 'kettle', price: 42.5 } };
    const { status, delayMs = 20 } = self.change(body, ++nth, headers) ?? {};
    if (delayMs < Infinity) setTimeout(() => json(response, body, status), delayMs);
  });
  return Object.assign(self, server);
}

/** Starts a gateway whose only route has a mirror in its config. */
export async function mirroringGateway(context, stable, mirror, options) {
  const routes = [{ name: 'a', upstream: [stable.url], mirror }];
  const gw = await gateway(context, { shutdownTimeout: '1s', routes }, options);
  gw.found = async () => (await gw.route('/mirrors')).mirrors[0];
  /** Sums the series of a metric whose labels contain the text `label`. */
  gw.metric = async (name, label = '') =>
    (await call(`${gw.admin}/metrics`)).text
      .split('\n')
      .filter((line) => line.startsWith(`${name}{`) && line.includes(label))
      .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  /** Waits until that sum equals `count`. */
  gw.counts = async (name, label, count) => {
    let last;
    const reached = async () => {
      last = await gw.metric(name, label);
      return last === count;
    };
    await until(() => `${name} ${label} is ${count}, not ${last}`, reached, { timeout: 20_000 });
  };
  return gw;
}
