import { existsSync, writeFileSync } from 'node:fs';
import { hostname, tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import protoUtils from '@temporalio/common/lib/proto-utils';
import { root } from './helpers.mjs';

const pathOf = (name) => join(root, 'test/fixtures/histories', `${name}.json.gz`);

const withoutMachineNames = (text) =>
  text.replaceAll(`${userInfo().username}@${hostname()}`, 'recorded').replaceAll(join(tmpdir(), 'slipway-test-'), '/');

/** Stores a run as a replay fixture, without the identities, paths and queue names that would name this machine. */
export async function saveHistory(name, handle) {
  const anonymise = (key, value) => {
    if (key === 'identity') return 'recorded';
    if (key === 'stackTrace') return '';
    if (key === 'data') return btoa(withoutMachineNames(atob(value)));
    return value?.normalName ? { ...value, name: 'sticky' } : value;
  };
  const json = JSON.stringify(JSON.parse(protoUtils.historyToJSON(await handle.fetchHistory())), anonymise);
  writeFileSync(pathOf(name), gzipSync(json), { flag: 'wx' });
}

/** Lets a test store its run as a fixture, if SLIPWAY_RECORD holds a prefix for the name. No fixture is overwritten. */
export async function recordIfAsked(name, handle) {
  const fixture = `${process.env.SLIPWAY_RECORD}-${name}`;
  if (process.env.SLIPWAY_RECORD && !existsSync(pathOf(fixture))) await saveHistory(fixture, handle);
}

/** Whether the first workflow task recorded the SDK's flag that keeps a cancellation out of a non-cancellable scope. */
export async function hasCancellationFlag(handle) {
  const { events } = await handle.fetchHistory();
  const first = events.find((event) => event.workflowTaskCompletedEventAttributes);
  return first.workflowTaskCompletedEventAttributes.sdkMetadata.langUsedFlags.includes(1);
}

/** Returns a history as text that can be searched, with the bytes of its payloads decoded. */
export const asText = (history) =>
  JSON.stringify(
    history.events.map((event) => ({ ...event })),
    function decode(key, value) {
      const raw = this[key];
      return raw instanceof Uint8Array ? Buffer.from(raw).toString() : raw?.toJSON ? { ...raw } : value;
    },
  );
