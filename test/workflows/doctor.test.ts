// Breaks set-ups on purpose, on a real Temporal and a real gateway, and expects the doctor to name each cause.
import { cpSync, existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { createServer as createHttp2Server, createSecureServer } from 'node:http2';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inject } from 'vitest';
import { createRegistry } from '../../activities/registry.js';
import { checksOnWorker } from '../../src/doctor/plan.js';
import { parseSpec } from '../../src/index.js';
import { planDoctor } from '../../src/runtime/client/doctor/plan.js';
import { certificate, listening } from '../support/certificates.mjs';
import { doctor, expectFindings, said } from '../support/doctor.mjs';
import { split } from '../support/gateways.mjs';
import { freePort, root, scratch, until } from '../support/helpers.mjs';
import { asText, recordIfAsked } from '../support/histories.mjs';
import { daemon, launch } from '../support/processes.mjs';
import { HOLDING, scenario } from '../support/release-test.mjs';
import { call, receiver, serve } from '../support/servers.mjs';

const KEY = 'a-payload-key-of-more-than-32-characters';
const TOKEN = 'the-token-of-the-admin-api-of-this-gateway';

const onTemporal = (more = {}) => ({ TEMPORAL_ADDRESS: inject('temporal').address, ...more });
const nowhere = async () => `http://127.0.0.1:${await freePort()}`;
/** A spec that needs nothing but Temporal and a worker. */
const probing = ({ url }) => ({ service: 'probed', probes: { home: { http: { url } } } });
const hasTraffic = (w) => until('requests are counted', async () => (await w.gateway.route('/usage')).perSecond > 10);

/** Waits until Temporal lists the doctor's run for a service, and returns the runs of that service. */
const runsOf = (w) =>
  until('the run is listed', async () => {
    const runs = [];
    for await (const run of w.workflow.list({ query: `WorkflowId STARTS_WITH "slipway/${w.service}"` })) runs.push(run);
    return runs.length > 0 && runs;
  });

scenario(
  'a sound set-up passes every check in one line, and nothing is changed',
  async ({ world, context, expect }) => {
    const hooks = await receiver(context);
    const marker = join(scratch(context).dir, 'ran');
    const secrets = { SLIPWAY_SECRET_ADMIN: TOKEN, SLIPWAY_SECRET_CHAT: `${hooks.url}/a-secret-path` };
    const w = await world({
      tapped: true,
      ownWorker: true,
      workerFlags: ['--allow-commands'],
      workerEnv: secrets,
      release: {
        shadow: { steps: [100] },
        hooks: { prepare: { command: ['touch', marker] }, promoted: { webhook: { url: hooks.url } } },
        webhooks: [{ name: 'smoke', when: 'step', url: hooks.url }],
      },
      rate: 60,
    });
    w.spec.traffic.gateway.token = { secret: 'ADMIN' };
    Object.assign(w.spec, {
      notify: [{ slack: { url: { secret: 'CHAT' } } }],
      probes: { home: { http: { url: w.stable.url }, timeout: '30s' } },
      drills: { refuse: { probes: ['home'], fault: { gateway: { target: w.stable.url, effect: 'refuse' } } } },
      autoscale: {
        mode: 'recommend',
        max: 5,
        metrics: [{ name: 'load', gateway: 'requests', capacityPerReplica: 50 }],
      },
    });
    const methods = new Set();
    w.wire.hook = (message, pass) => {
      methods.add(message.method);
      return pass(message);
    };
    await hasTraffic(w);
    const before = await w.gateway.route();

    const report = await w.client.doctor({ spec: parseSpec(w.spec) }, { timeoutMs: 60_000 });
    expect(report.findings.filter(({ status }) => status !== 'passed')).toEqual([]);
    // What the client would call "not run" without a worker is exactly what the worker runs.
    const ofClient = ['spec', 'temporal', 'namespace', 'search-attributes', 'worker', 'monitor'];
    const { plan } = planDoctor({ spec: parseSpec(w.spec) }, 1000, createRegistry());
    expect(new Set(report.findings.map(({ check }) => check))).toEqual(new Set([...ofClient, ...checksOnWorker(plan)]));

    const runs = await runsOf(w);
    expect(runs.map(({ type }) => type)).toEqual(['doctor']);
    const handle = w.workflow.getHandle(runs[0].workflowId);
    const everything = asText(await handle.fetchHistory()) + JSON.stringify(report);
    expect(everything).toContain('CHAT');
    expect(Object.values(secrets).filter((secret) => everything.includes(secret))).toEqual([]);
    await recordIfAsked('doctor', handle);

    const { code, stdout } = await w.cli(['doctor', w.files.write('whole.json', w.spec), '--timeout', '60']).exited;
    expect({ code, stdout }).toEqual({
      code: 0,
      stdout: `${w.service}: all ${report.findings.length} checks passed.\n`,
    });

    expect([...methods]).toEqual(['GET']);
    expect({ ...(await w.gateway.route()), inFlight: {} }).toEqual({ ...before, inFlight: {} });
    expect({ calls: hooks.calls, ran: existsSync(marker), served: w.candidate.served }).toEqual({
      calls: [],
      ran: false,
      served: 0,
    });
  },
);

scenario('one run names every fault, each once and with its remedy', async ({ world, expect }) => {
  const w = await world({ rate: 0 });
  const away = await nowhere();
  const file = w.files.write('broken.json', {
    service: w.service,
    traffic: { gateway: { admin: [w.gateway.admin], route: 'mistyped' } },
    metrics: { prometheus: { url: away } },
    release: {
      hooks: { prepare: { command: ['./migrate'] } },
      replay: { file: 'absent.log' },
      requireErrorBudget: true,
    },
    notify: [{ slack: { url: { secret: 'CHAT' } } }, { teams: { url: { secret: 'TEAMS' } } }],
    probes: { home: { http: { url: away } }, cache: { http: { url: away }, critical: false } },
    autoscale: { metrics: [{ name: 'load', gateway: 'requests', capacityPerReplica: 50 }] },
  });
  const result = await w.cli(['doctor', file, '--json', '--timeout', '60']).exited;
  expect(result.code).toBe(1);
  expectFindings(
    expect,
    result.json(),
    'problem',
    /^secrets \(notify\[0\].slack.url\): the secret CHAT is not set.* => set SLIPWAY_SECRET_CHAT /,
    /^secrets \(notify\[1\].teams.url\): the secret TEAMS is not set.* => set SLIPWAY_SECRET_TEAMS /,
    /^router: .*there is no route "mistyped"; the routes are: svc-.* => set traffic.gateway.route/,
    /^metrics: Prometheus .* cannot be reached \(ECONNREFUSED\) => start it, or correct its address/,
    /^error-budget: .*no monitor is running => start one with `slipway monitor`/,
    /^hooks \(prepare\): .* => start every worker with --allow-commands/,
    /^replay: the worker cannot read .*absent.log.* => put a file/,
    /^probes \(home\): .*the connection was refused => bring up/,
    /^autoscale: .*needs a target.* => correct the autoscale section/,
  );
  expectFindings(expect, result.json(), 'warning', /^probes \(cache\): .*refused/);
  expectFindings(
    expect,
    result.json(),
    'skipped',
    /^clocks \(metrics source\): blocked by the problem with metrics/,
    /^router \(features\): the route could not be read/,
    /^traffic: the router did not tell which side is stable/,
    /^notify \(slack, entry 1\): blocked by the problem with secrets/,
    /^notify \(teams, entry 2\): blocked by the problem with secrets/,
  );
});

scenario(
  'a spec that is not valid is a finding for each line, and Temporal is still checked',
  async ({ world, expect }) => {
    const w = await world({ rate: 0 });
    const file = w.files.write('invalid.yaml', 'service: a\nnotify: [{ pigeon: {} }]\nrelease: { windw: 3s }\n');
    const { code, stdout } = await w.cli(['doctor', file, '--verbose', '--timeout', '60']).exited;
    expect(code).toBe(1);
    expect(stdout).toMatch(
      /Problem {2}spec: .*:2: notify\[0\].pigeon is an unknown key.*\n +To mend it: .*--plugin MODULE/,
    );
    expect(stdout).toMatch(
      /Problem {2}spec: .*:3: release.windw .*did you mean "window"\?\n +To mend it: correct that/,
    );
    expect(stdout).toMatch(/Passed {3}worker: .* answered on task queue "slipway"/);
    expect(stdout).toContain('Not run  spec (all that it names): the file is not a valid spec');
  },
);

scenario("the gateway's faults are told apart", async ({ world, context, expect }) => {
  const w = await world({ rate: 0 });
  const guarded = await world({
    rate: 0,
    config: { token: { secret: 'ADMIN' } },
    gatewayEnv: { SLIPWAY_SECRET_ADMIN: TOKEN },
  });
  const silent = await serve(context, () => undefined);
  const cases = [
    [await nowhere(), /^router: gateway .* cannot be reached \(ECONNREFUSED\) => start it/],
    [silent.url, /^router: gateway .* cannot be reached \(no answer in 3s\) => check that it is running/],
    [w.gateway.url, /^router: .*not as its admin API does => set traffic.gateway.admin/],
    [guarded.gateway.admin, /^router: .*the token is missing or wrong => set traffic.gateway.token/],
  ];
  await Promise.all(
    cases.map(async ([admin, pattern]) => {
      const spec = { service: w.service, traffic: { gateway: { admin: [admin] } } };
      expectFindings(expect, await doctor(onTemporal(), spec), 'problem', pattern);
    }),
  );
});

scenario('too little traffic, a misplaced candidate and a held route are problems', async ({ world, expect }) => {
  const w = await world({ rate: 0, release: { timeout: '1m', gate: { tolerance: { errors: '0.1%' } } } });
  const check = (request) => doctor(onTemporal(), w.spec, request);
  expectFindings(expect, await check(), 'problem', /^traffic: no request .* => send requests through the router/);

  await call(w.gateway.url);
  const tooFew = /^traffic: at [\d.]+ requests? a second, step 1 at 25% needs .*timeout is 1m => raise release.timeout/;
  expectFindings(
    expect,
    await check({ version: 'v2', candidate: [w.stable.url] }),
    'problem',
    /^router: .* is already stable.* => run the new version at another address/,
    tooFew,
  );

  await w.gateway.write(split({ stable: w.stable, candidate: w.candidate, leaseMs: 600_000 }));
  expectFindings(
    expect,
    await check(),
    'problem',
    /^router: .*held by release a.*no run of .* => wait until that lease ends/,
    tooFew,
  );
  await expect(check({ candidate: ['nonsense'] })).rejects.toMatchObject({ code: 'bad-input' });
});

scenario(
  'a release in progress and a freeze are warnings, and the release is not disturbed',
  async ({ world, expect }) => {
    const w = await world({ release: HOLDING, rate: 60 });
    await w.start();
    await w.reaches('canary');
    await w.client.freeze({ service: w.service, by: 'ada', reason: 'a sale' });
    await hasTraffic(w);
    const { fence } = await w.gateway.route();
    const report = await doctor(onTemporal(), w.spec);
    expectFindings(expect, report, 'problem');
    expectFindings(
      expect,
      report,
      'warning',
      /^router: a release of .* is in progress => wait/,
      /^freeze: .*by ada: a sale => lift it/,
    );
    expect(await w.gateway.route()).toMatchObject({ fence, weight: 25 });
    await w.client.unfreeze({ service: w.service });
  },
);

scenario('each wave is checked, whatever is wrong with another', async ({ world, expect }) => {
  const w = await world({ rate: 60 });
  await hasTraffic(w);
  const order = [
    { name: 'down', traffic: { gateway: { admin: [await nowhere()] } } },
    { name: 'unfit', release: { strategy: 'blue-green', bake: '0s' } },
    { name: 'sound' },
  ];
  const report = await doctor(onTemporal(), { ...w.spec, waves: { order } });
  expectFindings(
    expect,
    report,
    'problem',
    /^spec: wave unfit: .*needs a bake/,
    /^router in wave down: .*ECONNREFUSED/,
  );
  const ofSound = report.findings
    .filter(({ wave }) => wave === 'sound')
    .map(({ check, status }) => `${check} ${status}`);
  expect(ofSound).toEqual(['router', 'router', 'metrics', 'traffic', 'freeze'].map((check) => `${check} passed`));
});

scenario('a check that hangs is given up, and the others are still reported', async ({ context, expect }) => {
  const silent = await serve(context, () => undefined);
  const probes = { hangs: { http: { url: silent.url }, timeout: '30s' }, down: { http: { url: await nowhere() } } };
  expectFindings(
    expect,
    await doctor(onTemporal(), { service: 'hanging', probes }, { timeoutMs: 8000 }),
    'problem',
    /^probes \(hangs\): .*got no answer in 8s => .*raise --timeout/,
    /^probes \(down\): .*refused/,
  );
});

scenario("the faults of Temporal's connection and namespace are told apart", async ({ context, expect }) => {
  const spec = probing({ url: await nowhere() });
  const at = async (server) => `127.0.0.1:${await listening(context, server)}`;
  const refusing = createHttp2Server((_, response) => {
    const status = { 'grpc-status': '16', 'grpc-message': 'Request unauthorized.' };
    response.stream.respond({ ':status': 200, 'content-type': 'application/grpc', ...status }, { endStream: true });
  });
  const tls = { TEMPORAL_TLS: 'true', TEMPORAL_TLS_SERVER_NAME: 'temporal.test' };
  const untrusted = createSecureServer(certificate(context, 'DNS:temporal.test').pem);
  const cases = [
    [
      { TEMPORAL_ADDRESS: `127.0.0.1:${await freePort()}` },
      /^temporal: .*ECONNREFUSED.* => start one with `slipway up`/,
    ],
    [
      { TEMPORAL_ADDRESS: await at(createServer((socket) => socket.resume())) },
      /^temporal: .*did not answer in 1s/,
      1000,
    ],
    [
      { TEMPORAL_ADDRESS: await at(refusing) },
      /^temporal: .*does not accept the credentials.* => set TEMPORAL_API_KEY/,
    ],
    [
      { TEMPORAL_ADDRESS: await at(untrusted), ...tls },
      /^temporal: .*not trusted.* => set TEMPORAL_TLS_SERVER_CA_CERT_PATH/,
    ],
    [onTemporal(tls), /^temporal: .*cannot be reached.* => .*if it has no TLS, unset/],
    [
      onTemporal({ TEMPORAL_NAMESPACE: 'mistyped' }),
      /^namespace: .*has no namespace "mistyped" => correct TEMPORAL_NAMESPACE/,
    ],
  ];
  for (const [env, pattern, timeoutMs] of cases) {
    const report = await doctor(env, spec, { timeoutMs });
    expectFindings(expect, report, 'problem', pattern);
    expect(said(report, 'skipped')).toContainEqual(expect.stringMatching(/^probes: blocked by the problem with /));
  }

  const namespace = `bare-${process.pid}`;
  const args = ['operator', 'namespace', 'create', '--namespace', namespace];
  await launch(context, inject('temporal').program, args, { env: onTemporal() }).exited;
  // Temporal takes a moment to know a new namespace everywhere.
  const report = await until('the namespace can be queried', async () => {
    const found = await doctor(onTemporal({ TEMPORAL_NAMESPACE: namespace }), spec);
    return said(found, 'warning').length > 0 && said(found, 'problem')[0].startsWith('worker') && found;
  });
  expectFindings(
    expect,
    report,
    'warning',
    /^search-attributes: .*lacks SlipwayService, SlipwayVersion, SlipwayPhase.* => add each/,
  );
  expectFindings(
    expect,
    report,
    'problem',
    /^worker: no worker is polling task queue "slipway" in namespace "bare-.* => start one/,
  );
});

scenario(
  'a worker with another payload key, a wrong clock, or no life is named',
  async ({ world, context, expect }) => {
    const skew = scratch(context).write('skew.cjs', 'const { now } = Date; Date.now = () => now() + 600_000;');
    const workerEnv = { SLIPWAY_PAYLOAD_KEY: KEY, NODE_OPTIONS: `--require ${skew}` };
    const w = await world({ rate: 0, ownWorker: true, workerEnv });
    const spec = { service: w.service, probes: { home: { http: { url: w.stable.url }, timeout: '30s' } } };
    const withKey = (key) => onTemporal({ SLIPWAY_TASK_QUEUE: w.service, SLIPWAY_PAYLOAD_KEY: key });
    const sameKey = /=> give this command and every worker the same SLIPWAY_PAYLOAD_KEY/.source;

    const wrongClock = /^clocks: the worker's clock is (9m\d+s|10m) ahead of Temporal's => .*NTP/;
    expectFindings(expect, await doctor(withKey(KEY), spec), 'problem', wrongClock);
    for (const key of ['', `another-${KEY}`]) {
      expectFindings(
        expect,
        await doctor(withKey(key), spec),
        'problem',
        `^worker: the worker encrypts with .*${sameKey}`,
      );
    }
    const toPlainWorker = await doctor(onTemporal({ SLIPWAY_PAYLOAD_KEY: KEY }), probing(w.stable));
    expectFindings(expect, toPlainWorker, 'problem', `^worker: the worker does not have the payload key.*${sameKey}`);

    await w.worker.kill();
    const report = await doctor(withKey(KEY), spec, { timeoutMs: 5000 });
    expectFindings(expect, report, 'problem', /^worker: a worker has polled .* but none answered in 5s => start one/);
    const query = `WorkflowId STARTS_WITH "slipway/${w.service}" AND ExecutionStatus = "Terminated"`;
    await until('the run is withdrawn', async () => (await w.workflow.count(query)).count === 1);
  },
);

scenario('a command whose own clock is wrong says so, and still finds the worker', async ({ world, expect }) => {
  const w = await world({ rate: 0 });
  const skew = w.files.write('skew.cjs', 'const { now } = Date; Date.now = () => now() + 600_000;');
  const file = w.files.write('probed.json', {
    service: w.service,
    probes: { home: { http: { url: w.stable.url }, timeout: '30s' } },
  });
  const result = await w.cli(['doctor', file, '--json', '--timeout', '60'], { NODE_OPTIONS: `--require ${skew}` })
    .exited;
  expectFindings(expect, result.json(), 'problem', /^clocks: this machine's clock is (9m\d+s|10m) ahead of Temporal's/);
});

scenario(
  "a worker without the doctor's workflow, or without the plan's format, is too old",
  async ({ world, context, expect }) => {
    const w = await world({ rate: 0 });
    const env = onTemporal({ SLIPWAY_TASK_QUEUE: `old-${w.service}` });
    const worker = launch(context, process.execPath, [join(root, 'test/workflows/worker-fixtures/clock-worker.mjs')], {
      env,
    });
    await worker.says(/RUNNING/);
    expectFindings(
      expect,
      await doctor(env, w.spec),
      'problem',
      /^worker: .*has no doctor workflow.* => upgrade every worker/,
    );

    const { plan } = planDoctor({ spec: parseSpec(w.spec) }, 60_000, createRegistry());
    plan.releases[0].format = 99;
    const findings = await w.workflow.execute('doctor', {
      workflowId: `${w.service}-later`,
      taskQueue: 'slipway',
      args: [plan],
    });
    expectFindings(expect, { findings, ok: false }, 'problem', /^worker: .*format 99 => upgrade every worker/);
    expect(said({ findings }, 'skipped')).toContainEqual(
      expect.stringMatching(/^router: the worker cannot read the plan/),
    );
  },
);

scenario("a plugin's router is checked by its own methods", async ({ world, context, expect }) => {
  const w = await world({ rate: 0 });
  const { dir } = w.files;
  cpSync(join(root, 'examples/plugin'), join(dir, 'plugin'), { recursive: true });
  mkdirSync(join(dir, 'node_modules'));
  symlinkSync(root, join(dir, 'node_modules/slipway'));
  const module = join(dir, 'plugin/index.mjs');
  const plugins = [await import(pathToFileURL(module).href)];
  const [port, adminPort] = [await freePort(), await freePort()];
  const backends = [w.stable.url, w.candidate.url];
  await launch(context, process.execPath, [join(dir, 'plugin/proxy.mjs'), port, adminPort, ...backends]).says(/ready/);
  const admin = `http://127.0.0.1:${adminPort}`;
  const spec = { service: w.service, traffic: { miniProxy: { admin, backends } } };

  const lacking = /^plugins: the worker has no router "miniProxy".* => start every worker with --plugin MODULE/;
  expectFindings(expect, await doctor(onTemporal(), spec, { plugins }), 'problem', lacking);

  const env = onTemporal({ SLIPWAY_TASK_QUEUE: w.service });
  await daemon(context, ['worker', '--plugin', module], /ready/, { env });
  const ofRouter = async (release = {}) =>
    said(await doctor(env, { ...spec, release }, { plugins }), 'problem').filter((line) => line.startsWith('router'));
  const setRoute = async (change) => {
    const { revision } = (await call(`${admin}/route`)).json;
    expect((await call(`${admin}/route`, { method: 'PUT', body: { revision, ...change } })).status).toBe(200);
  };
  expect(await ofRouter()).toEqual([]);
  expect(await ofRouter({ canary: { sticky: 'cookie' } })).toEqual([
    expect.stringMatching(/cannot do canary.sticky.* => take that setting out/),
  ]);
  expect(await ofRouter({ canary: { steps: [0.25, 50] } })).toEqual([
    expect.stringMatching(/cannot send 0.25% => use tenths/),
  ]);

  await setRoute({ weights: [70, 30] });
  expect(await ofRouter()).toEqual([
    expect.stringMatching(/sends 70% to .* and 30% to .* => set the idle backend's weight to 0/),
  ]);

  const fence = { owner: 'lost', epoch: 1, sequence: 2 };
  await setRoute({
    weights: [70, 30],
    record: { format: 1, fence, holder: 'release v2', stable: 0, version: null, weight: 30, until: 0 },
  });
  const [leftSplit] = await ofRouter();
  expect(leftSplit).toMatch(/was left split: 30% of requests/);
  // The remedy is carried out as it is written.
  const remedy = /`slipway (.*) SPEC`/.exec(leftSplit)[1].split(' ');
  expect((await w.cli([...remedy, w.files.write('plugged.json', spec), '--plugin', module]).exited).code).toBe(0);
  expect(await ofRouter()).toEqual([]);
});
