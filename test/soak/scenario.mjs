// Carries out one planned run as CI and operators would, and returns a record of it for `judge`.
import { setTimeout as sleep } from 'node:timers/promises';
import { WorkflowNotFoundError } from '@temporalio/client';
import { parseSpec } from '#slipway/src/index.js';
import { until } from '../support/helpers.mjs';
import { asText } from '../support/histories.mjs';
import { LEASE_MS, TOKEN } from './chaos.mjs';
import { startService } from './service.mjs';

const RUN_MS = 6 * 60_000;
/** Retries an attempt, as a CI job or a person would while Temporal is down. */
const retry = (what, attempt) => until(what, attempt, { timeout: RUN_MS, every: 500 });

function specOf(service, { subject, shadow, approval }, { gateways }) {
  const release = {
    ...(shadow && { shadow: { steps: [100], hold: '1s', maxMismatch: '5%' } }),
    canary: { steps: [25, 50], hold: '1s', warmup: '0s' },
    window: '1s',
    bake: '1s',
    timeout: subject === 'unseen' ? '8s' : '5m',
    lease: `${LEASE_MS}ms`,
    approval: approval ? 'promotion' : 'none',
    // The tolerances are wide, so that a verdict needs few requests and a busy machine does not look like a slow
    // candidate.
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

export async function runScenario(context, plan, { client, workflow, workerResumed }) {
  const service = `soak-${plan.nth}`;
  const fixture = await startService(context, service, plan);
  const spec = specOf(service, plan, fixture);
  const isDrill = plan.kind === 'drill';
  const start = isDrill
    ? () => client.drills.start({ spec, name: 'outage', by: 'soak' })
    : () => client.release({ spec, version: 'v2', candidate: [fixture.candidate.url], by: 'soak' });
  const follow = isDrill ? client.drills.follow : client.follow;
  const record = { sent: [], outages: [], competingRuns: [], startedAt: Date.now() };
  const isUnderWay = ({ phase }) => phase !== 'preflight';
  // The events begin only once the run holds the route, since a run that cannot start proves little.
  const { id } = await retry('it has started', async () => {
    const status = await follow(service, { ...(await start()), until: isUnderWay });
    return status.outcome !== 'not-started' && status;
  });

  const handle = workflow.getHandle(`slipway/${service}`, id);
  const isOpen = async () => (await retry('Temporal answers', () => handle.describe())).status.name === 'RUNNING';
  async function send(name, deliver = () => handle.signal(name)) {
    const entry = { name };
    record.sent.push(entry);
    const ignoreIfEnded = (error) => error instanceof WorkflowNotFoundError || Promise.reject(error);
    await retry(`${name} is delivered`, () => deliver().then(() => true, ignoreIfEnded));
    // The routes are read after Temporal has the command. If every weight is still under 100, the command came before
    // any promotion was final.
    const routes = await fixture.routes().catch(() => []);
    entry.inTime = routes.length > 0 && routes.every(({ weight, stable }) => weight < 100 && stable.version !== 'v2');
  }
  let killing = Promise.resolve();
  const EVENTS = {
    cancel: () => send('cancel', () => handle.cancel()),
    terminate: () => send('terminate', () => handle.terminate()),
    async pause({ lasts }) {
      await send('pause');
      await sleep(lasts);
      await send('resume');
    },
    killGateway({ replica, lasts }) {
      killing = killing.then(async () => {
        const { daemon } = fixture.gateways[replica];
        const from = Date.now();
        await daemon.kill();
        await sleep(lasts);
        await daemon.start();
        record.outages.push({ replica, from, to: Date.now() });
      });
      return killing;
    },
    async rival() {
      // The competing release names the gateway as its candidate. If it starts after the run has ended, preflight
      // refuses it and nothing changes.
      const startRival = () =>
        client.release({ spec, version: 'v3', candidate: [fixture.gateways[0].url], by: 'rival' });
      if (!(await isOpen())) return;
      const started = await startRival().catch(() => undefined);
      if (started) record.competingRuns.push({ overlapped: await isOpen() });
    },
  };
  /** An event with no handler of its own is a signal of that name. */
  async function runEvent(event) {
    await sleep(event.at);
    const handler = EVENTS[event.what];
    await (handler ? handler(event) : send(event.what));
  }
  const onStatus = ({ phase }) => phase === 'awaiting-approval' && handle.signal('approve').catch(() => undefined);
  const signal = AbortSignal.timeout(RUN_MS);
  const [status] = await Promise.all([
    retry('it has ended', () =>
      follow(service, { id, onStatus, signal }).catch((error) =>
        signal.aborted ? { reason: 'it never ended' } : Promise.reject(error),
      ),
    ),
    ...plan.events.map(runEvent),
  ]);

  await fixture.users.stop();
  if (record.competingRuns.length > 0) await retry('the rival has ended', () => client.follow(service));
  const served = { stable: fixture.stable.served, candidate: fixture.candidate.served, backup: fixture.backup.served };
  // Each gateway needs a few health checks to take back the upstream that the drill made fail.
  if (plan.subject === 'resilient') await sleep(1500);
  const finalStates = [await fixture.finalState()];
  // A frozen worker may still make a late write, so the state is read again after it has resumed.
  await workerResumed();
  await sleep(1000);
  finalStates.push(await fixture.finalState());
  const history = await retry('its history is read', () => handle.fetchHistory());
  const crashed = fixture.gateways.filter(({ daemon }) => !daemon.proc.running).map(({ daemon }) => daemon.proc.stderr);
  const leaked = asText(history).includes(TOKEN);
  return { ...record, status, served, finalStates, crashed, users: fixture.users, history, leaked };
}
