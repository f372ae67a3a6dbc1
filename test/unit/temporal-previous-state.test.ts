// Temporal's client is played by a stub, since a real query takes half a minute to time out.
import { QueryNotRegisteredError } from '@temporalio/client';
import { defaultPayloadConverter } from '@temporalio/common';
import { expect, test } from 'vitest';
import { readPreviousState } from '../../src/runtime/client/previous-state.js';

const grpcError = (code, details) =>
  new Error('Failed to query Workflow', { cause: Object.assign(new Error(details), { code, details }) });
const TIMEOUT = grpcError(4, 'Deadline exceeded');

function previousRun({
  answer,
  input = ['plan', 'older state'],
  historyLength = 40,
  polled = ['slipway'],
  taskQueue = 'slipway',
}) {
  const payloads = input.map((value) => defaultPayloadConverter.toPayload(value));
  const handle = {
    query: () => (answer instanceof Error ? Promise.reject(answer) : Promise.resolve(answer)),
    fetchHistory: async () => ({ events: [{ workflowExecutionStartedEventAttributes: { input: { payloads } } }] }),
  };
  const client = {
    workflow: { getHandle: () => handle },
    options: { loadedDataConverter: { payloadCodecs: [], payloadConverter: defaultPayloadConverter } },
  };
  const session = { client, call: (work) => work(client), hasPoller: async (queue) => polled.includes(queue) };
  const run = { workflowId: 'slipway/shop/monitor', runId: 'run', historyLength, taskQueue };
  const warnings = [];
  const state = readPreviousState(session, run, 'monitor of shop', (warning) => warnings.push(warning));
  return { state, warnings };
}

test('the state that the previous run answers with is carried on', async () => {
  const { state, warnings } = previousRun({ answer: 'latest state' });
  expect(await state).toEqual(['latest state']);
  expect(warnings).toEqual([]);
});

test('a run that no worker ever took hands on what it was started with', async () => {
  const { state, warnings } = previousRun({ answer: TIMEOUT, historyLength: 3 });
  expect(await state).toEqual(['older state']);
  expect(warnings).toEqual([]);
});

test.for([
  ['times out', TIMEOUT],
  ['finds Temporal unavailable', grpcError(14, 'Connection dropped')],
])('a query that %s fails the start, and the error names a way out', async ([, answer]) => {
  await expect(previousRun({ answer }).state).rejects.toMatchObject({
    code: 'unavailable',
    message: expect.stringMatching(/previous monitor of shop.*Nothing was started.*delete --workflow-id slipway\/shop/),
  });
});

test.for([
  ['its task queue has no worker', { answer: TIMEOUT, taskQueue: 'retired' }, ['older state'], /an older state/],
  ['the query is refused', { answer: grpcError(9, 'no poller seen') }, ['older state'], /no poller seen.*older state/],
  ['it was a first run', { answer: grpcError(9, 'no poller seen'), input: ['plan'] }, [], /starts afresh/],
  ['it could not read its input', { answer: new QueryNotRegisteredError('no handler', 3) }, [], /starts afresh/],
])('the start goes on with a warning if the state is lost and %s', async ([, run, carried, warning]) => {
  const { state, warnings } = previousRun(run);
  expect(await state).toEqual(carried);
  expect(warnings).toEqual([expect.stringMatching(warning)]);
});
