import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { DefaultLogger, Runtime, Worker } from '@temporalio/worker';
import { expect, test } from 'vitest';
import { createPayloadCodec } from '../../src/index.js';
import { root } from '../support/helpers.mjs';

Runtime.install({ logger: new DefaultLogger('ERROR') });

const folder = join(root, 'test/fixtures/histories');
const options = {
  workflowBundle: { codePath: join(root, 'dist/workflow-bundle.js') },
  dataConverter: { payloadCodecs: [createPayloadCodec({ env: { SLIPWAY_PAYLOAD_KEY: 'k'.repeat(32) } })] },
};
const stored = readdirSync(folder).map((name) => {
  const history = JSON.parse(gunzipSync(readFileSync(join(folder, name))).toString());
  // The time-skipping server leaves the workflow id out of a history.
  const { workflowId = 'slipway/shop' } = history.events[0].workflowExecutionStartedEventAttributes;
  return { name, history, workflowId };
});

test('every stored history replays on this code', async () => {
  const results = [];
  for await (const result of Worker.runReplayHistories(options, stored)) results.push(result);
  const failures = results.flatMap(({ error }, i) => (error ? `${stored[i].name}: ${error.message}` : []));
  expect(stored.length).toBeGreaterThan(10);
  expect(results).toHaveLength(stored.length);
  expect(failures).toEqual([]);
});

test('there is a history of every workflow, and of every way in which a release, a drill or a write ends', () => {
  const typeOf = ({ events }) => events[0].workflowExecutionStartedEventAttributes.workflowType.name;
  const exported = readFileSync(join(root, 'workflows/index.ts'), 'utf8')
    .match(/(?<=^export \{ ).*(?= \})/gm)
    .flatMap((names) => names.split(', '));
  expect([...new Set(stored.map(({ history }) => typeOf(history)))].sort()).toEqual(exported.sort());
  const phasesOf = ({ events }) =>
    events
      .flatMap((event) => event.workflowPropertiesModifiedEventAttributes?.upsertedMemo.fields.phase ?? [])
      .map(({ data }) => atob(data));
  const reached = stored.flatMap(({ history }) => phasesOf(history).map((phase) => `${typeOf(history)} ${phase}`));
  const endings = {
    release: ['promoted', 'passed', 'rolled-back', 'inconclusive', 'not-restored', 'not-started'],
    drill: ['passed', 'failed', 'inconclusive', 'not-restored', 'not-started'],
    redeliver: ['delivered', 'dead', 'dropped'],
  };
  const wanted = Object.entries(endings).flatMap(([type, phases]) => phases.map((phase) => `${type} "${phase}"`));
  expect(wanted.filter((ending) => !reached.includes(ending))).toEqual([]);
});

test('a history that this code would not have made fails to replay', async () => {
  const { history, workflowId } = stored.find(({ name }) => name.endsWith('-promoted.json.gz'));
  const altered = JSON.parse(JSON.stringify(history).replace('"shiftTraffic"', '"somethingElse"'));
  await expect(Worker.runReplayHistory(options, altered, workflowId)).rejects.toThrow(/nondeterminism/i);
});

test("a scaler's history replays when its engine decides otherwise, as a later forecaster would", async () => {
  const { history, workflowId } = stored.find(({ name }) => name.includes('autoscale-troubled'));
  const halved = (key, value) => (key === 'data' ? btoa(atob(value).replace('"load":650', '"load":325')) : value);
  const altered = JSON.stringify(history, halved);
  expect(altered).not.toBe(JSON.stringify(history));
  await Worker.runReplayHistory(options, JSON.parse(altered), workflowId);
});
