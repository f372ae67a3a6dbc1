// Counts the requests that are dropped during a promotion and during a rollback.
import { releaseUnderLoad } from '../test/support/under-load.mjs';
import { scoped, withTemporal } from './tools.mjs';

export const title = 'two nginx servers behind the gateway, with wrk on 16 fast connections and 16 that take 5 s';

export const run = () =>
  withTemporal(async (temporal) => {
    const rows = {};
    for (const ending of ['promotion', 'rollback']) {
      const { status, fast, slow, stable, candidate } = await scoped((context) =>
        releaseUnderLoad(context, temporal, ending, { tolerance: {} }),
      );
      rows[ending] = {
        outcome: status.outcome,
        'fast requests': fast.requests,
        '5 s requests': slow.requests,
        'served by stable': stable.requests,
        'by the candidate': candidate.requests,
        dropped: fast.dropped + slow.dropped,
      };
    }
    const { promotion, rollback } = rows;
    const ended = promotion.outcome === 'promoted' && rollback.outcome === 'rolled-back';
    return { rows, target: 'nothing dropped', met: ended && promotion.dropped + rollback.dropped === 0 };
  });
