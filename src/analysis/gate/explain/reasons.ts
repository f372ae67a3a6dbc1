// Puts harm into words. The first sentence has the endpoint and the status, since it may be all that a person reads.

import { OTHER_ENDPOINTS } from '../../../common/endpoints.js';
import { formatLatency, formatShare, oneLine, plural } from '../../../common/format.js';
import { rateOf, recentCounts, stableRate } from '../endpoints/evidence.js';
import type { EndpointRecord } from '../endpoints/record.js';
import { type EndpointTest, findCulprit } from '../endpoints/table.js';
import { type Allowance, isSlowness, type Metric, type MetricFigures } from '../metrics/metric.js';
import { compareStatuses, describeStatus, grownStatuses } from '../metrics/statuses.js';
import type { Sides } from '../sample.js';
import { typicalMs } from '../stats/log-latency.js';
import type { StepContext } from '../step.js';

export const endpointLabel = ({ name }: EndpointRecord): string =>
  name === OTHER_ENDPOINTS ? 'an unlisted endpoint' : oneLine(name, 200);

function describeFigures(
  { candidate, stable, limit }: MetricFigures,
  requests: number,
  isBake: boolean,
  details = '',
): string {
  const onStable = isBake ? `was ${stable} on stable earlier, before the bake` : `${stable} on stable`;
  const basis = `${details}over the last ${plural(Math.round(requests), 'request')}`;
  return `is ${candidate} on the candidate and ${onStable}; the limit is ${limit} (${basis})`;
}

/** Returns an endpoint's figures: times for the check of typical latency, and shares for the others. */
export function endpointFigures({ record, check, evidence }: EndpointTest, allowance: Allowance): MetricFigures {
  if (check.name === 'slow') {
    const stable = typicalMs(record.latency.stable);
    return {
      candidate: formatLatency(typicalMs(record.latency.candidate)),
      stable: formatLatency(stable),
      limit: formatLatency(Math.max(stable * (1 + allowance.slower), stable + allowance.slowerMs)),
    };
  }
  return {
    candidate: formatShare(rateOf(recentCounts(evidence).candidate)),
    stable: formatShare(stableRate(evidence)),
    limit: formatShare(Math.min(1, check.allowed(stableRate(evidence), allowance))),
  };
}

function symptomOf({ record, check }: EndpointTest): string {
  if (check.harmKind === 'latency') return 'is slower';
  if (check.harmKind === 'hanging') return 'hangs';
  const [status] = grownStatuses(record.statuses);
  if (!status) return 'fails';
  return `${check.harmKind === 'errors' ? 'fails' : 'answers'} with ${describeStatus(status)}`;
}

/** Describes harm on one endpoint. */
export function endpointReason(test: EndpointTest, { limits, isBake }: StepContext): string {
  const [, requests] = recentCounts(test.evidence).candidate;
  const figures = describeFigures(endpointFigures(test, limits.endpointHarm), requests, isBake);
  return `${endpointLabel(test.record)} ${symptomOf(test)}: its ${test.check.label} ${figures}`;
}

/** Returns a phrase that names the status that grew most, and the endpoint if the candidate has served only one. */
function detailsOf(metric: Metric, sides: Sides, { endpoints, isBake }: StepContext): string {
  const [status] = isSlowness(metric.harmKind) ? [] : grownStatuses(compareStatuses(sides));
  const [only, another] = endpoints.filter(({ candidate }) => candidate > 0);
  // The figures are those of all requests together, and may hide what the comparison found.
  if (metric.harmKind === 'latency' && another && !metric.isFixed && !isBake) return 'compared endpoint by endpoint, ';
  const details = [status && `mostly ${describeStatus(status)}`, only && !another && `on ${endpointLabel(only)}`];
  return details.some(Boolean) ? `${details.filter(Boolean).join(' ')}, ` : '';
}

/**
 * Describes harm that showed in the whole service. If one endpoint has most of it, the reason is about that endpoint.
 */
export function serviceReason(metric: Metric, sides: Sides, step: StepContext): string {
  const { limits, isBake, endpoints } = step;
  const culprit = metric.isFixed ? undefined : findCulprit(endpoints, metric.harmKind, limits.endpointHarm);
  if (culprit) return endpointReason(culprit, step);
  const details = detailsOf(metric, sides, step);
  return `${metric.label} ${describeFigures(metric.figures(sides, limits.harm), sides.candidate.requests, isBake, details)}`;
}
