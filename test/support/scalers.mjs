import { inject } from 'vitest';
import { parseSpec } from '#slipway/src/index.js';
import { backfilledPrometheus } from './backfill.mjs';
import { scratch, until } from './helpers.mjs';
import { DAY, loads, MINUTE } from './load-traces.mjs';
import { slipway } from './processes.mjs';
import { receiver } from './servers.mjs';
import { STATUS_POLL_MS } from './world.mjs';

/** Scaler settings with rounds of a second that follow the load at once. With no history, a load of 400 asks for 5. */
const QUICK_ROUNDS = {
  every: '1s',
  history: '0s',
  max: 40,
  cooldown: { in: '0s' },
  holdOnDrop: '0s',
  metrics: [{ name: 'load', prometheus: 'load', capacityPerReplica: 100 }],
};

/** Starts a mock of Prometheus. Its `load` may be set to a value, a list of values, `{ status }` for an error, or 'hang'. */
export async function loadSource(context, load) {
  const self = await receiver(context, ({ text }) => {
    const now = Date.now() / 1000;
    const success = (resultType, result) => [200, { status: 'success', data: { resultType, result } }];
    if (self.load === 'hang') return 'hang';
    if (self.load.status) return [self.load.status, 'it is away'];
    if (new URLSearchParams(text).get('query') === 'time()') return success('scalar', [now, `${now}`]);
    return success(
      'vector',
      [self.load].flat().map((value) => ({ metric: {}, value: [now, `${value}`] })),
    );
  });
  return Object.assign(self, { load, section: { prometheus: { url: self.url, preset: 'none' } } });
}

/** Starts a Prometheus with three weeks of load that rises from 200 to 1,000 at one time each day. Today's rise is at `riseAt`. */
export async function dailyRise(context) {
  const now = MINUTE * Math.floor(Date.now() / MINUTE);
  const start = now - 21 * DAY;
  const riseAt = now + 10 * MINUTE;
  const points = loads(21 + 1 / 24, (ms) => ((start + ms - riseAt + 22 * DAY) % DAY < DAY / 3 ? 1000 : 200), {
    start,
    step: MINUTE,
    noise: 0.02,
  });
  const { url } = await backfilledPrometheus(context, { load: points });
  return { riseAt, section: { prometheus: { url, preset: 'none' } } };
}

/** Returns the means to run a scaler for a service that has a worker of its own. */
export function withScaler(context, w, autoscale, sections = {}) {
  const { client, service } = w;
  const spec = { ...w.spec, ...sections, autoscale: { ...QUICK_ROUNDS, ...autoscale } };
  const file = scratch(context).write('scaler.json', spec);
  const handle = w.workflow.getHandle(`slipway/${service}/autoscale`);
  const env = { TEMPORAL_ADDRESS: inject('temporal').address, SLIPWAY_TASK_QUEUE: service };
  const report = () => client.scalers.report(service);
  async function reaches(check) {
    let last;
    const seen = async () => {
      last = await report();
      return check(last) && last;
    };
    return until(() => `${check}; it was ${JSON.stringify({ ...last, timeline: undefined })}`, seen, {
      every: STATUS_POLL_MS,
    });
  }
  return {
    spec,
    handle,
    report,
    reaches,
    start: () => client.scalers.start(parseSpec(spec)),
    stop: () => client.scalers.stop(service),
    cli: (...flags) => slipway(context, ['autoscale', file, '--json', ...flags], { env }).exited,
    /** Waits until this many whole rounds have begun and ended. */
    async rounds(count) {
      const { decisions } = (await report()).counts;
      return reaches(({ counts }) => counts.decisions > decisions + count);
    },
  };
}
