// Starts each proxy that is compared, in front of the same upstream, and tuned for speed as its own manual advises.
import { chmodSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { envoyTools, fastifyTools } from '../scripts/tools.mjs';
import { gateway, split } from '../test/support/gateways.mjs';
import { freePort, scratch, until } from '../test/support/helpers.mjs';
import { http2Client } from '../test/support/http2.mjs';
import { launch } from '../test/support/processes.mjs';
import { call } from '../test/support/servers.mjs';
import { programPath } from '../test/support/third-party.mjs';

const hostOf = (url) => new URL(url).host;

async function startServer(context, command, argsFor, env) {
  const port = await freePort();
  const files = scratch(context);
  chmodSync(files.dir, 0o755);
  const { pid } = launch(context, command, argsFor(port, files), { env: { HOME: files.dir, ...env } });
  const url = `http://127.0.0.1:${port}`;
  await until(`${command} answers`, async () => (await call(url)).status === 200);
  return { url, pid };
}

const nginxWith = (context, body) =>
  startServer(context, programPath('nginx'), (port, { dir, write }) => {
    const temp = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${dir}/temp;`);
    const config = `daemon off; master_process off; pid ${dir}/pid; events { worker_connections 16384; }
      http { ${temp.join(' ')} access_log off; keepalive_requests 100000000; ${body(port)} }`;
    return ['-e', 'stderr', '-p', dir, '-c', write('nginx.conf', config)];
  });

/** Starts one nginx on two ports, which both answer with the same 1 KB of JSON. `served()` counts its requests. */
export async function upstreams(context) {
  const other = await freePort();
  const body = JSON.stringify({ text: 'x'.repeat(1013) });
  const { url, pid } = await nginxWith(
    context,
    (port) => `server { listen 127.0.0.1:${port}; listen 127.0.0.1:${other}; default_type application/json;
      location = /status { stub_status; } location / { return 200 '${body}'; } }`,
  );
  const served = async () => Number(/\d+ \d+ (\d+)/.exec((await call(`${url}/status`)).text)[1]);
  return { stable: { url }, candidate: { url: `http://127.0.0.1:${other}` }, pid, served };
}

/** Starts the bare HTTP/2 server of http2-upstream.mjs. */
export async function http2Upstream(context) {
  const port = await freePort();
  const server = launch(context, process.execPath, [
    fileURLToPath(new URL('http2-upstream.mjs', import.meta.url)),
    `${port}`,
  ]);
  await server.says(/listening/);
  return { url: `http://127.0.0.1:${port}`, pid: server.pid };
}

/** Starts one gRPC server, which is stable under one name and the candidate under another. */
export async function http2Upstreams(context) {
  const { url, pid } = await http2Upstream(context);
  const client = http2Client(context, url);
  const served = async () => Number.parseInt((await client.call({})).text, 10);
  return { stable: { url }, candidate: { url: url.replace('127.0.0.1', 'localhost') }, pid, served };
}

export function nginx(context, { stable, candidate }, mirror = false) {
  const pool = (name, { url }) =>
    `upstream ${name} { server ${hostOf(url)}; keepalive 256; keepalive_requests 100000000; }`;
  return nginxWith(
    context,
    (port) => `${pool('stable', stable)} ${pool('shadow', candidate)}
      server { listen 127.0.0.1:${port}; proxy_http_version 1.1; proxy_set_header Connection "";
        location / { ${mirror ? 'mirror /copy;' : ''} proxy_pass http://stable; }
        location = /copy { internal; proxy_pass http://shadow$request_uri; } }`,
  );
}

export const caddy = (context, { stable }) =>
  startServer(
    context,
    programPath('caddy'),
    (port, { write }) => {
      const transport = { protocol: 'http', keep_alive: { max_idle_conns_per_host: 256 } };
      const handle = [{ handler: 'reverse_proxy', upstreams: [{ dial: hostOf(stable.url) }], transport }];
      const server = { listen: [`127.0.0.1:${port}`], automatic_https: { disable: true }, routes: [{ handle }] };
      const config = { admin: { disabled: true }, apps: { http: { servers: { server } } } };
      return ['run', '--config', write('caddy.json', config)];
    },
    { GOMAXPROCS: '1' },
  );

export function envoy(context, { stable }, { http2 = false } = {}) {
  const binary = readdirSync(envoyTools, { recursive: true }).find(
    (path) => /\/envoy$/.test(path) && /_bin/.test(path),
  );
  const at = (port) => ({ socket_address: { address: '127.0.0.1', port_value: Number(port) } });
  const typed = (name, settings) => ({
    name,
    typed_config: { '@type': `type.googleapis.com/envoy.extensions.filters.${name}`, ...settings },
  });
  const routes = [{ match: { prefix: '/' }, route: { cluster: 'stable' } }];
  const manager = typed('network.http_connection_manager.v3.HttpConnectionManager', {
    stat_prefix: 'in',
    generate_request_id: false,
    route_config: { virtual_hosts: [{ name: 'all', domains: ['*'], routes }] },
    http_filters: [typed('http.router.v3.Router', { dynamic_stats: false })],
  });
  const endpoints = [{ lb_endpoints: [{ endpoint: { address: at(new URL(stable.url).port) } }] }];
  const options = 'envoy.extensions.upstreams.http.v3.HttpProtocolOptions';
  const inHttp2 = { '@type': `type.googleapis.com/${options}`, explicit_http_config: { http2_protocol_options: {} } };
  const cluster = {
    name: 'stable',
    load_assignment: { cluster_name: 'stable', endpoints },
    circuit_breakers: { thresholds: [{ max_requests: 100_000 }] },
    ...(http2 && { typed_extension_protocol_options: { [options]: inHttp2 } }),
  };
  return startServer(context, join(envoyTools, binary), (port, { write }) => {
    const listeners = [{ address: at(port), filter_chains: [{ filters: [manager] }] }];
    const config = write('envoy.json', { static_resources: { listeners, clusters: [cluster] } });
    return ['-c', config, '--concurrency', '1', '--disable-hot-restart', '--log-level', 'error'];
  });
}

export const fastify = (context, { stable }) =>
  startServer(
    context,
    process.execPath,
    (port) => [
      '-e',
      `require('fastify')().register(require('@fastify/http-proxy'), { upstream: '${stable.url}' })
        .listen({ host: '127.0.0.1', port: ${port} })`,
    ],
    { NODE_PATH: join(fastifyTools, 'node_modules'), NODE_ENV: 'production' },
  );

/** Starts Slipway's gateway. With `weight`, the route is split as it is during a release. */
export async function slipway(context, { stable, candidate }, { weight, workers, ...route }) {
  const routes = [{ name: 'a', upstream: stable.url, ...route }];
  const gw = await gateway(context, { routes, workers }, { ownProcess: true });
  if (weight) await gw.write(split({ stable, candidate, weight, leaseMs: 3_600_000 }));
  return { ...gw, pid: gw.daemon.proc.pid };
}
