// Preflight for Datadog's trace metrics: checks that they exist, and show all that the spec relies on.
import { SIDES, type Sides } from '../../../src/analysis/gate/sample.js';
import { formatDuration, formatSetting, plural, UNIT_MS } from '../../../src/common/format.js';
import { failure } from '../../failures.js';
import type { MetricsTarget } from '../provider.js';
import { grpcFailuresWarning, noEndpointsWarning } from '../source-warnings.js';
import { hasStatus, latencyProblem, sidesOf } from './samples.js';
import { findScope, type Scope } from './scope.js';
import { roundDown } from './timeseries.js';
import { readTraces, STATUS_TAG, type TraceSource, type Traces } from './traces.js';
import { TOO_MANY_RESOURCES } from './windows.js';

const CHECKED_MS = 5 * UNIT_MS.m;
const TOLERATED_SKEW_MS = 10_000;

function checkClock({ answeredAt }: Traces, askedAt: number): string[] {
  const skew = answeredAt === undefined ? 0 : Math.max(askedAt - answeredAt, answeredAt - Date.now());
  return skew > TOLERATED_SKEW_MS
    ? [
        `the worker's clock is ${formatDuration(skew)} off Datadog's, so a window may hold the wrong points; set it by NTP`,
      ]
    : [];
}

function checkStatuses(traces: Traces, { errorStatuses }: MetricsTarget): string[] {
  if (SIDES.some((side) => traces[side].hits.some(hasStatus))) return [];
  const lack = `the trace metrics have no tag ${STATUS_TAG}`;
  if (errorStatuses.some((status) => status !== '5xx' && status !== '0'))
    throw failure('badInput', `${lack}, so gate.errorStatuses cannot be kept to`);
  return [`${lack}, so the errors are the spans that the tracer marks as errors`];
}

function checkEndpoints({ detail }: Traces, sides: Sides, target: MetricsTarget): string[] {
  if (detail === 'none') return [noEndpointsWarning(target, TOO_MANY_RESOURCES)];
  const names = SIDES.flatMap((side) => Object.keys(sides[side].endpoints ?? {}));
  if (target.endpoints && !names.some((name) => name.includes('/')))
    return [noEndpointsWarning(target, "none of the service's resources in Datadog has a path")];
  return detail === 'counts' ? [`latency is not judged by endpoint: ${TOO_MANY_RESOURCES}`] : [];
}

function checkSides({ settings, sides: tags }: TraceSource, traces: Traces, { candidate }: Sides): string[] {
  const { sideTag } = settings;
  const isTagged = (kind: 'hits' | 'timed'): boolean =>
    SIDES.some((side) => traces[side][kind].some((series) => series.tags[sideTag]));
  if (isTagged('hits') && !isTagged('timed'))
    throw failure('badInput', `Datadog's distribution of latency has no tag ${sideTag}; choose another sideTag`);
  if (candidate.requests > 0)
    return [
      `${tags.candidate} already served ${plural(candidate.requests, 'request')}, and such requests are judged too`,
    ];
  return isTagged('hits')
    ? []
    : [`stable's trace metrics have no tag ${sideTag}; give the candidate's ${tags.candidate}, or no step passes`];
}

/** A GRPCRoute carries nothing but calls, so the span of a web framework must not vouch for them. */
const checkGrpc = ({ span }: Scope, target: MetricsTarget): string[] =>
  target.traffic?.grpcRoute && !/grpc/i.test(span)
    ? [grpcFailuresWarning(target, `the span ${span} is not gRPC's`)]
    : [];

/** Runs the queries of a window once. Returns the warnings, and throws if the spec cannot work. */
export async function checkTraces(source: TraceSource, target: MetricsTarget): Promise<string[]> {
  const { api, settings } = source;
  const scope = await findScope(api, settings, target.service);
  const grpc = checkGrpc(scope, target);
  const askedAt = Date.now();
  const to = roundDown(askedAt - settings.delay, settings.interval);
  const period = { from: to - CHECKED_MS, to };
  const traces = await readTraces(source, scope, period);
  const sides = sidesOf(traces, period, target);
  const clock = checkClock(traces, askedAt);
  if (sides.stable.requests + sides.candidate.requests === 0) {
    const metric = `trace.${scope.span}.hits{${scope.tags.join(',')}}`;
    const advice = 'check that the service has requests and sends traces, and span, service and env in metrics.datadog';
    return [
      `Datadog has no live series for ${metric} in the last ${formatSetting(CHECKED_MS)}; ${advice}`,
      ...clock,
      ...grpc,
    ];
  }
  const problem = latencyProblem(sides);
  if (problem) throw failure('badInput', problem);
  return [
    ...clock,
    ...grpc,
    ...checkSides(source, traces, sides),
    ...checkStatuses(traces, target),
    ...checkEndpoints(traces, sides, target),
  ];
}
