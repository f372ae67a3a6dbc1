// Generates a program's requests, and sends them at Poisson times or, for warming, as fast as possible.
import { Agent, request } from 'node:http';

export const upTo = (most) => 1 + Math.floor(Math.random() * most);

/**
 * Describes an endpoint that gets `share` percent of the requests. Each `{n}` in the name becomes an id of at most
 * `ids`, and `body` is sent as JSON.
 */
export function endpoint(share, name, { ids = 100, query, body } = {}) {
  const [method, template] = name.split(' ');
  const draw = () => ({
    method,
    path: template.replaceAll('{n}', () => upTo(ids)) + (query ? `?${query()}` : ''),
    body: body && JSON.stringify(body()),
  });
  return { share, name, draw };
}

export function pick(endpoints) {
  let left = 100 * Math.random();
  for (const one of endpoints) {
    left -= one.share;
    if (left < 0) return one;
  }
  return endpoints[0];
}

/** `send` resolves to the status of the reply, or to 0 if there was no whole reply. */
export function sender(url, headers = {}) {
  const { hostname, port } = new URL(url);
  // Idle connections are closed before any of the servers would close them.
  const agent = new Agent({ keepAlive: true, timeout: 4000 });
  const withBody = { ...headers, 'content-type': 'application/json' };
  const send = ({ draw }) =>
    new Promise((resolve) => {
      const { method, path, body } = draw();
      request({ agent, hostname, port, method, path, headers: body ? withBody : headers }, (reply) =>
        reply.on('close', () => resolve(reply.complete ? reply.statusCode : 0)).resume(),
      )
        .on('error', () => resolve(0))
        .end(body);
    });
  return { send, close: () => agent.destroy() };
}

/** Calls `arrive` at Poisson times, whatever became of the earlier calls, until the function it returns is called. */
export function poisson(perSecond, arrive) {
  const gapMs = () => (-1000 * Math.log(1 - Math.random())) / perSecond;
  let due = performance.now();
  let timer;
  (function tick() {
    for (; due <= performance.now(); due += gapMs()) arrive();
    timer = setTimeout(tick, Math.ceil(due - performance.now()));
  })();
  return () => clearTimeout(timer);
}

/** Sends the program's own mix as fast as it is answered. Every reply must be a success. */
export async function warm(url, { endpoints, warmRequests }, signal) {
  const { send, close } = sender(url);
  let left = warmRequests;
  async function lane() {
    while (left-- > 0) {
      signal?.throwIfAborted();
      const chosen = pick(endpoints);
      const status = await send(chosen);
      if (status < 200 || status > 299) throw new Error(`${url} answered ${chosen.name} with ${status || 'nothing'}`);
    }
  }
  await Promise.all(Array.from({ length: 4 }, lane)).finally(close);
}
