import { activityInfo, getClient } from '@temporalio/activity';
import { bitsOf, maxGapMs, OBSERVED, type RoundBatch } from '../../src/availability/drill/rounds.js';
import { type Health, isDown } from '../../src/availability/health.js';
import type { Probes } from '../../src/spec/service/probes.js';
import type { WorkerContext } from '../context.js';
import type { Registry } from '../registry.js';
import { atFixedRate } from './fixed-rate.js';
import { prepareProbes } from './probes.js';

const CHANGE_MS = 250;
/**
 * A change of health is sent at once, up to this many times. Later ones wait for the next batch, so that a service that
 * flaps cannot fill the history.
 */
const MAX_EARLY_BATCHES = 200;
const SIGNAL_TIMEOUT_MS = 5000;

export interface ProbeActivities {
  runProbes(probes: Probes): Promise<Health>;
  /** Probes until it is cancelled, and sends the rounds to its workflow in batches. One clock times them all. */
  watchProbes(probes: Probes, timing: { everyMs: number; batchMs: number; timed: string[] }): Promise<void>;
}

export function probeActivities(workerContext: () => WorkerContext, registry: Registry): ProbeActivities {
  return {
    runProbes: async (probes) => (await prepareProbes(probes, workerContext().env, registry))(),

    async watchProbes(probes, { everyMs, batchMs, timed }) {
      const { env, signal } = workerContext();
      const probe = await prepareProbes(probes, env, registry);
      const { workflowId = '', runId } = activityInfo().workflowExecution ?? {};
      const client = getClient();
      const handle = client.workflow.getHandle(workflowId, runId);
      let batch: RoundBatch = { rounds: [], details: {} };
      let recorded = Promise.resolve();
      let lastDown = 0;
      let changed = false;
      let earlyBatches = 0;
      let sentAt = Date.now();

      const startedAt = Date.now();

      function record(at: number, { components }: Health): void {
        const down = bitsOf(
          Object.keys(probes).sort(),
          components.filter(isDown).map(({ name }) => name),
        );
        const slowest = Math.max(...components.map(({ name, ms }) => (timed.includes(name) ? ms : 0)));
        batch.rounds.push([at, slowest, down]);
        for (const { name, detail } of components) if (detail) batch.details[name] = detail;
        changed ||= down !== lastDown;
        lastDown = down;
      }

      let lastTickAt = performance.now();
      let freezes = 0;
      /** Returns how many times this process has stood still for longer than the rounds may be apart. */
      function freezesSoFar(): number {
        if (performance.now() - lastTickAt > maxGapMs(everyMs)) {
          lastTickAt = performance.now();
          freezes++;
        }
        return freezes;
      }

      const probing = atFixedRate(everyMs, Infinity, signal, (dueAt) => {
        const before = freezesSoFar();
        lastTickAt = performance.now();
        // After a stall, the rounds that were missed are a gap. They are not made up for.
        if (performance.now() - dueAt > everyMs) return;
        // A probe that timed out because its worker was frozen says nothing about the service.
        const at = Date.now();
        const round = probe().then((health) => freezesSoFar() === before && health);
        recorded = recorded.then(async () => {
          const health = await round;
          if (health) record(at, health);
        });
      });

      let sending = false;
      await atFixedRate(CHANGE_MS, Infinity, signal, () => {
        // Batches become rarer as time goes on, so that an undo which takes long cannot fill the history.
        const due = Date.now() - sentAt >= Math.max(batchMs, (Date.now() - startedAt) / 200);
        if (sending || batch.rounds.length === 0 || !(due || (changed && earlyBatches < MAX_EARLY_BATCHES))) return;
        const sent = batch;
        batch = { rounds: [], details: {} };
        changed = false;
        sending = true;
        sentAt = Date.now();
        earlyBatches += Number(!due);
        void client
          .withDeadline(Date.now() + SIGNAL_TIMEOUT_MS, () => handle.signal(OBSERVED, sent))
          // A batch that may not have arrived is sent again. The workflow ignores rounds that it already has.
          .catch(() => {
            batch = {
              rounds: [...sent.rounds, ...batch.rounds].slice(-20_000),
              details: { ...sent.details, ...batch.details },
            };
          })
          .finally(() => {
            sending = false;
          });
      });
      await probing;
      signal.throwIfAborted();
    },
  };
}
