// Plays one run as CI and people would, and gives a record of it for the judge.
import { setTimeout as sleep } from 'node:timers/promises';
import { WorkflowNotFoundError } from '@temporalio/client';
import { parseSpec } from '#slipway/src/index.js';
import { until } from '../support/basics.mjs';
import { asText } from '../support/histories.mjs';
import { LEASE_MS, TOKEN } from './chaos.mjs';
import { startService } from './service.mjs';

const RUN_MS = 6 * 60_000;
/** As a CI job or a person would try again while Temporal is away. */
const insist = (what, attempt) => until(what, attempt, { timeout: RUN_MS, every: 500 });

function specOf(service, { subject, shadow, approval }, { gateways }) {
  const release = {
    ...(shadow && { shadow: { steps: [100], hold: '1s', maxMismatch: '5%' } }),
    canary: { steps: [25, 50], hold: '1s', warmup: '0s' },
    window: '1s',
    bake: '1s',
    timeout: subject === 'unseen' ? '8s' : '5m',
    lease: `${LEASE_MS}ms`,
    approval: approval ? 'promotion' : 'none',
    // Wide, so that a verdict needs few requests, and a busy machine is not taken for a slow candidate.
    gate: { tolerance: { errors: '5%', latencyFloor: '5s' } },
  };
  const fault = { gateway: { target: 'stable', effect: 'refuse' } };
  const drill = {
    probes: ['home'],
    fault,
    duration: '5s',
    lease: `${LEASE_MS}ms`,
    steady: '1s',
    expect: { failoverWithin: '3s' },
  };
  return parseSpec({
    service,
    traffic: { gateway: { admin: gateways.map(({ admin }) => admin), token: { secret: 'GATEWAY' } } },
    release,
    probes: { home: { http: { url: gateways[0].url }, timeout: '10s' } },
    drills: { outage: { ...drill, every: '200ms' } },
  });
}

export async function runScenario(context, plan, { client, workflow, thawed }) {
  const service = `soak-${plan.nth}`;
  const stage = await startService(context, service, plan);
  const spec = specOf(service, plan, stage);
  const release = (version) => client.release({ spec, version, candidate: [stage.candidate.url], by: 'soak' });
  const [start, follow] =
    plan.kind === 'drill'
      ? [() => client.drills.start({ spec, name: 'outage', by: 'soak' }), client.drills.follow]
      : [() => release('v2'), client.follow];
  const record = { sent: [], outages: [], rivals: [], startedAt: Date.now() };
  const isUnderWay = ({ phase }) => phase !== 'preflight';
  // The events begin once it holds the route, since a run that cannot start proves little.
  const { id } = await insist('it has started', async () => {
    const status = await follow(service, { ...(await start()), until: isUnderWay });
    return status.outcome !== 'not-started' && status;
  });

  const handle = workflow.getHandle(`slipway/${service}`, id);
  const isOpen = async () => (await insist('Temporal answers', () => handle.describe())).status.name === 'RUNNING';
  async function send(name, deliver = () => handle.signal(name)) {
    const entry = { name };
    record.sent.push(entry);
    const unlessOver = (error) => error instanceof WorkflowNotFoundError || Promise.reject(error);
    await insist(`${name} is delivered`, () => deliver().then(() => true, unlessOver));
    // Read after Temporal has it. With a weight under 100, no promotion can have been final by then.
    const routes = await stage.routes().catch(() => []);
    entry.inTime = routes.length > 0 && routes.every(({ weight, stable }) => weight < 100 && stable.version !== 'v2');
  }
  let killing = Promise.resolve();
  const EVENTS = {
    cancel: () => send('cancel', () => handle.cancel()),
    terminate: () => send('terminate', () => handle.terminate()),
    pause: ({ lasts }) =>
      send('pause')
        .then(() => sleep(lasts))
        .then(() => send('resume')),
    killGateway({ replica, lasts }) {
      killing = killing.then(async () => {
        const { daemon } = stage.gateways[replica];
        const from = Date.now();
        await daemon
          .kill()
          .then(() => sleep(lasts))
          .then(daemon.start);
        record.outages.push({ replica, from, to: Date.now() });
      });
      return killing;
    },
    async rival() {
      // Its candidate is the gateway itself, so one that starts after the run has ended is refused and changes nothing.
      const rival = () => client.release({ spec, version: 'v3', candidate: [stage.gateways[0].url], by: 'rival' });
      if (!(await isOpen())) return;
      const started = await rival().catch(() => undefined);
      if (started) record.rivals.push({ overlapped: await isOpen() });
    },
  };
  const onStatus = ({ phase }) => phase === 'awaiting-approval' && handle.signal('approve').catch(() => undefined);
  const signal = AbortSignal.timeout(RUN_MS);
  const [status] = await Promise.all([
    insist('it has ended', () =>
      follow(service, { id, onStatus, signal }).catch((error) =>
        signal.aborted ? { reason: 'it never ended' } : Promise.reject(error),
      ),
    ),
    ...plan.events.map((event) => sleep(event.at).then(() => (EVENTS[event.what] ?? (() => send(event.what)))(event))),
  ]);

  await stage.users.stop();
  if (record.rivals.length > 0) await insist('the rival has ended', () => client.follow(service));
  const served = { stable: stage.stable.served, candidate: stage.candidate.served, backup: stage.backup.served };
  // A drill's victim is taken back by the next health checks of each replica.
  if (plan.subject === 'resilient') await sleep(1500);
  const aftermaths = [await stage.aftermath()];
  await thawed().then(() => sleep(1000));
  aftermaths.push(await stage.aftermath());
  const history = await insist('its history is read', () => handle.fetchHistory());
  const crashed = stage.gateways.filter(({ daemon }) => !daemon.proc.running).map(({ daemon }) => daemon.proc.stderr);
  const leaked = asText(history).includes(TOKEN);
  return { ...record, status, served, aftermaths, crashed, users: stage.users, history, leaked };
}
