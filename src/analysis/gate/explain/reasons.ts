// Puts harm into words. The first sentence has the endpoint and the status, since it may be all that a person reads.
import { OTHER_ENDPOINTS } from '../../../common/endpoints.js';
import { formatLatency, formatShare, oneLine, plural } from '../../../common/format.js';
import type { EndpointRecord } from '../endpoints/record.js';
import { culpritOf, type EndpointTest } from '../endpoints/table.js';
import { rateOf, recentCounts, stableRate } from '../endpoints/evidence.js';
import type { Limits } from '../limits.js';
import { typicalMs } from '../stats/log-latency.js';
import { type Allowance, type Figures, isSlowness, type Metric } from '../metrics/metric.js';
import type { Sides } from '../sample.js';
import { compareStatuses, describeStatus, grownStatuses } from '../metrics/statuses.js';

export interface Setting {
  limits: Limits;
  isBake: boolean;
  endpoints: readonly EndpointRecord[];
}

export const endpointLabel = ({ name }: EndpointRecord): string =>
  name === OTHER_ENDPOINTS ? 'an unlisted endpoint' : oneLine(name, 200);

function comparing({ candidate, stable, limit }: Figures, requests: number, isBake: boolean, details = ''): string {
  const onStable = isBake ? `was ${stable} on stable earlier, before the bake` : `${stable} on stable`;
  const basis = `${details}over the last ${plural(Math.round(requests), 'request')}`;
  return `is ${candidate} on the candidate and ${onStable}; the limit is ${limit} (${basis})`;
}

export function endpointFigures({ record, check, tally }: EndpointTest, allowance: Allowance): Figures {
  if (check.name === 'slow') {
    const stable = typicalMs(record.latency.stable);
    return {
      candidate: formatLatency(typicalMs(record.latency.candidate)),
      stable: formatLatency(stable),
      limit: formatLatency(Math.max(stable * (1 + allowance.slower), stable + allowance.slowerMs)),
    };
  }
  return {
    candidate: formatShare(rateOf(recentCounts(tally).candidate)),
    stable: formatShare(stableRate(tally)),
    limit: formatShare(Math.min(1, check.allowed(stableRate(tally), allowance))),
  };
}

function symptomOf({ record, check }: EndpointTest): string {
  if (check.harm === 'latency') return 'is slower';
  if (check.harm === 'hanging') return 'hangs';
  const [status] = grownStatuses(record.statuses);
  if (!status) return 'fails';
  return `${check.harm === 'errors' ? 'fails' : 'answers'} with ${describeStatus(status)}`;
}

export function endpointReason(test: EndpointTest, { limits, isBake }: Setting): string {
  const [, requests] = recentCounts(test.tally).candidate;
  const figures = comparing(endpointFigures(test, limits.endpointHarm), requests, isBake);
  return `${endpointLabel(test.record)} ${symptomOf(test)}: its ${test.check.label} ${figures}`;
}

/** The status that grew most, and the endpoint where there is only one. */
function detailsOf(metric: Metric, sides: Sides, { endpoints, isBake }: Setting): string {
  const [status] = isSlowness(metric.harm) ? [] : grownStatuses(compareStatuses(sides));
  const [only, another] = endpoints.filter(({ candidate }) => candidate > 0);
  // The figures are those of all requests together, and may hide what the comparison found.
  if (metric.harm === 'latency' && another && !metric.isFixed && !isBake) return 'compared endpoint by endpoint, ';
  const details = [status && `mostly ${describeStatus(status)}`, only && !another && `on ${endpointLabel(only)}`];
  return details.some(Boolean) ? `${details.filter(Boolean).join(' ')}, ` : '';
}

/** Harm that showed in the whole service. If one endpoint has most of it, the reason is that endpoint's. */
export function serviceReason(metric: Metric, sides: Sides, setting: Setting): string {
  const { limits, isBake, endpoints } = setting;
  const culprit = metric.isFixed ? undefined : culpritOf(endpoints, metric.harm, limits.endpointHarm);
  if (culprit) return endpointReason(culprit, setting);
  const details = detailsOf(metric, sides, setting);
  return `${metric.label} ${comparing(metric.figures(sides, limits.harm), sides.candidate.requests, isBake, details)}`;
}
