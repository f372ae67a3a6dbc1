// Runs http-tests/cache-tests against `strategy: http`, and scores it with the suite's own scorer.
// Usage: node bench/cache-tests.mjs FOLDER, where that is a checkout with its dependencies installed.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inFrontOf } from '../test/support/gateways.mjs';
import { freePort, scratch } from '../test/support/helpers.mjs';
import { launch } from '../test/support/processes.mjs';
import { scoped } from './tools.mjs';

const TARGET = 125;
const OTHER_CACHES = ['nginx', 'varnish', 'caddy', 'squid', 'apache', 'trafficserver'];
/** A preload script that keeps the suite's server on loopback. Otherwise it would listen on every interface. */
const ON_LOOPBACK = `import { Server } from 'node:net';
  const { listen } = Server.prototype;
  Server.prototype.listen = function (port) { return listen.call(this, port, '127.0.0.1'); };`;

const cwd = process.argv[2];
if (!cwd) throw new Error('Name the folder that holds a checkout of http-tests/cache-tests.');
const load = (path) => import(pathToFileURL(resolve(cwd, path)));
const { default: suites } = await load('tests/index.mjs');
const { determineTestResult, resultTypes } = await load('test-engine/lib/results.mjs');

const ours = await scoped(async (context) => {
  const port = await freePort();
  const { dir, write } = scratch(context);
  const env = { npm_config_protocol: 'http', npm_config_port: `${port}`, npm_config_pidfile: `${dir}/pid` };
  const args = ['--import', write('loopback.mjs', ON_LOOPBACK), 'test-engine/server/server.mjs'];
  await launch(context, process.execPath, args, { cwd, env }).says(/Listening on http:\/\/127/);
  const upstream = { url: `http://127.0.0.1:${port}` };
  const gw = await inFrontOf(context, upstream, { cache: { strategy: 'http' } }, {}, { ownProcess: true });
  const settings = { cwd, env: { npm_config_base: gw.url, npm_package_config_id: '' } };
  return (await launch(context, process.execPath, ['--no-warnings', 'test-engine/cli.mjs'], settings).exited).json();
});

const ofKind = (wanted) =>
  suites
    .flatMap(({ tests }) => tests)
    .filter(({ kind = 'required', browser_only }) => kind === wanted && !browser_only);
const failing = (results, wanted) =>
  ofKind(wanted).filter(({ id }) => determineTestResult(suites, id, results) !== resultTypes.pass);
const passed = (results, wanted) => ofKind(wanted).length - failing(results, wanted).length;
const row = (results) =>
  Object.fromEntries(
    ['required', 'optimal'].map((kind) => [`${kind}, of ${ofKind(kind).length}`, passed(results, kind)]),
  );
const published = (name) => JSON.parse(readFileSync(resolve(cwd, `results/${name}.json`), 'utf8'));

for (const { id } of failing(ours, 'required'))
  console.log(`${id}: ${ours[id] === true ? 'one that it depends on failed' : (ours[id]?.[1] ?? 'not run')}`);
console.table({
  Slipway: row(ours),
  ...Object.fromEntries(OTHER_CACHES.map((name) => [`${name}, as published`, row(published(name))])),
});
process.exitCode = passed(ours, 'required') >= TARGET ? 0 : 1;
