import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { inject, test } from 'vitest';
import { freePort, root, scratch, until } from '../support/helpers.mjs';
import { asText } from '../support/histories.mjs';
import { launch, slipway } from '../support/processes.mjs';
import { scenario } from '../support/release-test.mjs';
import { call } from '../support/servers.mjs';

/** Parses the complete JSON lines of a process's stderr. */
const entriesOf = ({ stderr }) => (stderr.match(/^\{.*\n/gm) ?? []).map((line) => JSON.parse(line));

test.concurrent('a bug in an activity is logged with its run and its stack, and no secret is kept', async (context) => {
  const { expect } = context;
  const { address } = inject('temporal');
  const env = {
    TEMPORAL_ADDRESS: address,
    SLIPWAY_TASK_QUEUE: 'buggy',
    SLIPWAY_SECRET_ADMIN: 'tok-5f1c9e0d7a',
    SLIPWAY_SECRET_HOOK: 'https://hooks.test/T0123456789',
  };
  const script = join(root, 'test/workflows/worker-fixtures/buggy-worker.mjs');
  const worker = launch(context, process.execPath, [script], { env });
  await worker.says(/ready/);
  const connection = await Connection.connect({ address });
  context.onTestFinished(() => connection.close());
  const options = { workflowId: 'calls-a-bug', taskQueue: 'buggy', args: ['activityWithBug'] };
  const handle = await new Client({ connection }).workflow.start('callActivity', options);

  const activityError = await handle.result().catch((error) => error.cause);
  expect(activityError.cause).toMatchObject({ type: 'Unavailable', message: '*** is not a function' });
  expect(activityError.cause.cause.stack).toContain('buggy-worker.mjs');

  const entry = await until('the second attempt is logged', () =>
    entriesOf(worker).find(({ attempt }) => attempt === 2),
  );
  expect(entry).toEqual({
    time: expect.stringMatching(/^\d{4}-.*Z$/),
    level: 'warn',
    message: 'Activity failed',
    workflowId: 'calls-a-bug',
    runId: handle.firstExecutionRunId,
    workflowType: 'callActivity',
    activity: 'activityWithBug',
    attempt: 2,
    error: '*** is not a function',
    stack: expect.stringMatching(
      /^TypeError: \*{3} is not a function\n +at activityWithBug .*Caused by: Error: cannot parse \*{3}\n/s,
    ),
  });
  const everything = asText(await handle.fetchHistory()) + worker.stderr;
  expect(everything).not.toContain('5f1c9e0d7a');
  expect(everything).not.toContain('T0123456789');
});

scenario(
  'at the level debug, a worker logs each activity; an expected failure has no stack',
  async ({ world, expect }) => {
    const w = await world({
      ownWorker: true,
      rate: 0,
      config: { token: { secret: 'ADMIN' } },
      gatewayEnv: { SLIPWAY_SECRET_ADMIN: 'tok-5f1c9e0d7a' },
      workerEnv: { SLIPWAY_LOG_LEVEL: 'debug' },
    });
    const { id } = await w.start();
    await w.outcome(id);
    const entries = entriesOf(await w.worker.kill('SIGTERM'));
    const ofRun = { workflowId: w.handle.workflowId, runId: id, activity: expect.any(String), attempt: 1 };
    expect(entries).toContainEqual(expect.objectContaining({ level: 'debug', message: 'Activity started', ...ofRun }));
    const failed = entries.find(({ message }) => message === 'Activity failed');
    expect(failed).toMatchObject({ level: 'warn', error: expect.stringContaining('ADMIN is missing'), ...ofRun });
    expect(failed).not.toHaveProperty('stack');
    expect(entries.at(-1)).toMatchObject({ level: 'info', state: 'STOPPED' });
  },
);

test.concurrent.for([
  ['nothing is set', [], {}, []],
  ['the flag says info', ['--log-level', 'info'], {}, ['info']],
  ['the variable says INFO', [], { SLIPWAY_LOG_LEVEL: 'INFO' }, ['info']],
  ['the flag overrides the variable', ['--log-level', 'error'], { SLIPWAY_LOG_LEVEL: 'debug' }, []],
])('the levels that an idle worker logs when %s', async ([, flags, variables, levels], context) => {
  const env = { TEMPORAL_ADDRESS: inject('temporal').address, SLIPWAY_TASK_QUEUE: 'idle', ...variables };
  const worker = slipway(context, ['worker', ...flags], { env });
  await worker.says(/Worker ready/);
  const entries = entriesOf(await worker.kill('SIGTERM'));
  context.expect([...new Set(entries.map(({ level }) => level))]).toEqual(levels);
});

test.concurrent.for([
  [[], ['info', 'warn']],
  [['--log-level', 'warn'], ['warn']],
  [['--log-level', 'error'], []],
])('a gateway of two processes, started with %j, logs the levels %j', async ([flags, levels], context) => {
  const routes = [{ name: 'shop', upstream: [`http://127.0.0.1:${await freePort()}`] }];
  const config = { listen: '127.0.0.1:0', admin: '127.0.0.1:0', workers: 2, routes };
  const gateway = slipway(context, ['gateway', scratch(context).write('gateway.json', config), '--json', ...flags]);
  const [, url] = await gateway.says(/"url":"(.*?)"/);
  context.expect((await call(url)).status).toBe(502);
  const entries = entriesOf(await gateway.kill('SIGTERM'));
  context.expect([...new Set(entries.map(({ level }) => level))]).toEqual(levels);
});

test.concurrent.for([
  [['worker', '--log-level', 'loud'], {}, 'Allowed choices are debug, info, warn, error'],
  [
    ['worker'],
    { SLIPWAY_LOG_LEVEL: 'loud' },
    'SLIPWAY_LOG_LEVEL is "loud"; it must be one of debug, info, warn, error',
  ],
  [['gateway', 'gateway.yaml'], { SLIPWAY_LOG_LEVEL: 'loud' }, 'SLIPWAY_LOG_LEVEL is "loud"'],
])('%j with %j is refused before anything starts', async ([args, env, message], context) => {
  const { address } = inject('temporal');
  const { code, stderr } = await slipway(context, [...args, '--address', address], { env }).exited;
  context.expect(code).toBe(2);
  context.expect(stderr).toContain(message);
});
