// The order in which a drill injects, stops and undoes its fault.
import { failure } from '../../activities/failures.js';
import { actions } from '../support/audit.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { stubDrill } from '../support/stub-drill.mjs';
import { stubbedTest } from '../support/stub-temporal.mjs';

const STOPS = {
  abort: (handle) => handle.signal('abort'),
  cancel: (handle) => handle.cancel(),
};

for (const [name, stop] of Object.entries(STOPS)) {
  stubbedTest(`${name} before the injection changes nothing`, async ({ temporal, expect }) => {
    const drill = stubDrill(temporal, { steady: '5m' });
    await drill.start();
    await drill.reaches('steady-state');
    await stop(drill.handle);
    expect((await drill.outcome()).outcome).toBe('inconclusive');
    expect(new Set(temporal.calls.map((call) => call.name))).toEqual(new Set(['aimFault', 'runProbes', 'watchProbes']));
  });

  stubbedTest(
    `${name} during the injection, and again during the undo, leaves no fault`,
    async ({ temporal, expect }) => {
      const drill = stubDrill(temporal);
      const injection = temporal.holdNext('injectFault');
      const undo = temporal.holdNext('undoFault');
      await drill.start();
      await injection.reached();
      await stop(drill.handle);
      await temporal.skip(5000);
      expect(temporal.callsOf('undoFault'), 'an undo must not overtake its injection').toEqual([]);

      injection.release();
      await undo.reached();
      expect(drill.faults.size).toBe(1);
      await stop(drill.handle);
      undo.release();
      expect((await drill.outcome()).outcome).toBe('inconclusive');
      expect(drill.faults.size).toBe(0);
      await recordIfAsked(`drill-${name}-injecting`, drill.handle);
    },
  );
}

stubbedTest('cancelling under the fault undoes it and proves recovery', async ({ temporal, expect }) => {
  const drill = stubDrill(temporal);
  await drill.start();
  await drill.reaches('fault');
  await drill.handle.cancel();
  const status = await drill.outcome();
  expect(status.reason).toBe('the workflow was cancelled');
  expect(actions(status)).toContain('recovered');
  expect(drill.faults.size).toBe(0);
});

stubbedTest('a stop condition ends the fault at once', async ({ temporal, expect }) => {
  const drill = stubDrill(temporal, { stop: { probes: ['db'] } });
  await drill.start();
  await drill.reaches('fault');
  drill.downProbes.add('db');
  await temporal.reaches(drill.handle, 'recovering', { withinMs: 30_000 });
  expect(drill.faults.size).toBe(0);
  drill.downProbes.clear();
  expect(await drill.outcome()).toMatchObject({
    outcome: 'failed',
    reason: expect.stringContaining('db: answered 500'),
  });
});

stubbedTest(
  'an undo that fails twice is tried again, and the status and the audit trail say so',
  async ({ temporal, expect }) => {
    const drill = stubDrill(temporal, { duration: '10s' });
    const { undoFault } = temporal.activities;
    temporal.activities.undoFault = (target) => {
      if (temporal.callsOf('undoFault').length <= 2) throw failure('unavailable', 'it did not answer in time');
      return undoFault(target);
    };
    const lastUndo = temporal.holdNext('undoFault', { matches: () => temporal.callsOf('undoFault').length === 3 });
    await drill.start();
    await lastUndo.reached();
    expect(await drill.handle.query('status')).toMatchObject({
      phase: 'undoing',
      reason: expect.stringContaining('is being tried again: it did not answer in time'),
    });

    lastUndo.release();
    const status = await drill.outcome();
    expect(actions(status).filter((action) => action === 'retrying undo')).toHaveLength(2);
    expect(status.faults).toMatchObject([{ state: 'undone' }]);
    await recordIfAsked('drill-retried', drill.handle);
  },
);
