import { expect, test } from 'vitest';
import { recordOn } from '../../activities/clients/kubernetes/annotations.js';
import { latestRecord, tagOf } from '../../activities/traffic/alb-record.js';
import { routeRecord } from '../../activities/traffic/weighted.js';
import { autoScalingGroups } from '../../activities/workloads/asg.js';
import { slotRecord } from '../../activities/workloads/workload.js';
import { WriteCipher } from '../../src/gateway/redeliver/write-cipher.js';

// What is written out below is stored on users' routes and slots. Add to it, and never change it.
const annotated = (text) => ({ metadata: { name: 'checkout', annotations: { 'slipway/state': text } } });
const record = {
  format: 1,
  fence: { owner: 'r1', epoch: 4, sequence: 2 },
  holder: 'release r1',
  stable: 1,
  version: 'v1.2',
  weight: 0.5,
  until: 99,
};

test('format 1 of the annotations is read, and a later or damaged one is refused by name', () => {
  const route =
    '{"format":1,"fence":{"owner":"r1","epoch":4,"sequence":2},"holder":"release r1","stable":1,"version":"v1.2","weight":0.5,"until":99}';
  expect(recordOn(annotated(route), routeRecord)).toEqual(record);
  const slot = '{"format":1,"owner":"r1","epoch":4,"ended":false,"image":"shop:v2"}';
  expect(recordOn(annotated(slot), slotRecord)).toEqual(JSON.parse(slot));
  for (const text of [route.replace('1', '2'), '{'])
    expect(() => recordOn(annotated(text), routeRecord)).toThrow(/slipway\/state of checkout/);
});

test("format 1 of a rule's and a group's tags is read", async () => {
  const tags = [
    { Key: 'slipway:promotion', Value: '1 3 9 r0 1 - 0 -' },
    { Key: 'slipway:shift', Value: '1 4 2 r1 1 0.5 99 =v1.2' },
    { Key: 'team', Value: 'shop' },
  ];
  expect(latestRecord(tags)).toEqual(record);
  const group = { MinSize: 5, Tags: [{ Key: 'slipway:state', Value: '1 4 r1 held 2 99 7' }] };
  const state = await autoScalingGroups({ call: async () => ({ AutoScalingGroups: [group] }) }, ['a', 'b']).inspect(0);
  expect(state).toMatchObject({ floor: 5, ownFloor: 2, record: { owner: 'r1', epoch: 4, ended: false, image: '7' } });
});

test.for(['v2', '-', 'v 2, "é"', 'é'.repeat(128)])('the version %s makes a tag that AWS takes', (version) => {
  const tag = tagOf({ ...record, version });
  expect(tag.Value).toMatch(/^[\w .:/=+@-]{1,256}$/);
  expect(latestRecord([tag]).version).toBe(version.length > 100 ? null : version);
});

test('format 1 of a sealed write opens, but not under another key or name, or changed', () => {
  const sealed =
    'Aab1bPSji+sJXz6uhkTt1BzjVfGHDmaYlV4ZQoCffrjJLkS+6WNhuktq3ECTzEk7T65O4x3xtE6krs5jcNq067uXJvWHLYCrBYN5RXk3kaBLazXvSdVv';
  const sealer = (letter) => new WriteCipher([{ secret: 'KEY' }], { SLIPWAY_SECRET_KEY: letter.repeat(32) });
  const write = { method: 'PUT', target: '/a?b', headers: ['Host', 'c'], body: Buffer.from('d\n') };
  expect(sealer('k').open(sealed, 'orders id')).toEqual(write);
  const changed = Buffer.from(sealed, 'base64').fill(0, 40, 44).toString('base64');
  for (const [letter, text, name] of [
    ['j', sealed, 'orders id'],
    ['k', sealed, 'other id'],
    ['k', changed, 'orders id'],
    ['k', 'AQ==', 'orders id'],
  ])
    expect(sealer(letter).open(text, name)).toBeUndefined();
});
