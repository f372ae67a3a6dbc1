// Records the requests of an availability check in bounded memory, and judges them against the objective.
import { formatCount, formatLatency, formatShare, toSignificantFigures } from '../common/format.js';
import type { Availability } from '../spec/service/availability.js';
import { type Component, isDown } from './health.js';
import { allowedDownShare } from './monitor/burn-rate.js';

const MAX_POINTS = 240;
const MAX_CAUSES = 10;
/** Latency buckets are logarithmic, with this many to each factor of e. That keeps latencies to within 1%. */
const BUCKETS_PER_E = 100;
const PERCENTILES = { p50: 0.5, p95: 0.95, p99: 0.99 } as const;

export interface CheckFigures {
  requests: number;
  errors: number;
  /** In ms, over every request including the failed ones. Each is null if there was no request. */
  latency: Record<keyof typeof PERCENTILES | 'max', number | null>;
}

export interface CheckReport extends CheckFigures {
  kind: 'check';
  service: string;
  outcome: 'passed' | 'failed' | 'inconclusive';
  reason: string;
  /** How the service was probed, in words. */
  method: string;
  startedAt: string;
  seconds: number;
  /** Both are fractions of 1, and are null if nothing was measured. */
  uptime: number | null;
  errorRate: number | null;
  criteria: { name: string; value: string; limit: string; met: boolean }[];
  probes: (CheckFigures & { name: string; critical: boolean; causes: Record<string, number> })[];
  timeline: (CheckFigures & { at: number })[];
}

/** Counts requests and errors, and keeps a histogram of their latencies. */
class CheckHistogram {
  requests = 0;
  errors = 0;
  #max = 0;
  readonly #buckets = new Map<number, number>();

  add(ms: number, failed = false): void {
    const bucket = Math.round(BUCKETS_PER_E * Math.log(Math.max(0.01, ms)));
    this.#buckets.set(bucket, (this.#buckets.get(bucket) ?? 0) + 1);
    this.#max = Math.max(this.#max, ms);
    this.requests++;
    if (failed) this.errors++;
  }

  quantile(q: number): number | null {
    let rank = Math.ceil(q * this.requests);
    for (const [bucket, count] of [...this.#buckets].sort(([a], [b]) => a - b)) {
      rank -= count;
      if (rank <= 0) return toSignificantFigures(Math.min(this.#max, Math.exp(bucket / BUCKETS_PER_E)), 3);
    }
    return null;
  }

  get figures(): CheckFigures {
    const max = this.requests > 0 ? toSignificantFigures(this.#max, 3) : null;
    return {
      requests: this.requests,
      errors: this.errors,
      latency: { p50: this.quantile(0.5), p95: this.quantile(0.95), p99: this.quantile(0.99), max },
    };
  }
}

/** What a check has measured so far: in total, for each probe, and over time. */
export class CheckRecord {
  /** The requests of the critical probes. */
  readonly all = new CheckHistogram();
  /** How long after it was due each request was sent. */
  readonly lag = new CheckHistogram();
  readonly #probes = new Map<string, { histogram: CheckHistogram; critical: boolean; causes: Map<string, number> }>();
  readonly #slots: ({ requests: number; errors: number } | undefined)[] = [];
  /** The slots in which a probe that ran beside the load failed. */
  readonly #failedSlots = new Set<number>();
  readonly #points: (CheckHistogram | undefined)[] = [];
  readonly #pointMs: number;

  /**
   * Uptime is counted in slots. Without load, a slot is a round of probes, and one failure makes it down. Under load, a
   * slot is a second, and it is down if most of its requests fail.
   */
  constructor(
    durationMs: number,
    private readonly slotMs: number,
    private readonly underLoad: boolean,
  ) {
    this.#pointMs = slotMs * Math.ceil(durationMs / slotMs / MAX_POINTS);
  }

  /** Records a request that was due `atMs` after the start. A probe that runs `besideLoad` counts only for uptime. */
  add(atMs: number, component: Component, besideLoad = false): void {
    const { name, ms, critical, detail } = component;
    const failed = isDown(component);
    const probe = this.#probes.get(name) ?? { histogram: new CheckHistogram(), critical, causes: new Map() };
    this.#probes.set(name, probe);
    probe.histogram.add(ms, failed);
    if (detail) {
      const kind = detail.replace(/^took .*; the limit is/, 'took longer than');
      const cause = probe.causes.has(kind) || probe.causes.size < MAX_CAUSES ? kind : 'other causes';
      probe.causes.set(cause, (probe.causes.get(cause) ?? 0) + 1);
    }
    if (!critical) return;
    const slot = Math.floor(atMs / this.slotMs + 1e-6);
    const point = Math.floor(atMs / this.#pointMs + 1e-6);
    if (besideLoad) {
      if (failed) this.#failedSlots.add(slot);
      return;
    }
    this.all.add(ms, failed);
    const { requests = 0, errors = 0 } = this.#slots[slot] ?? {};
    this.#slots[slot] = { requests: requests + 1, errors: errors + Number(failed) };
    this.#points[point] ??= new CheckHistogram();
    this.#points[point].add(ms, failed);
  }

  /**
   * Returns the share of slots that were up. A slot with no request, as when every simulated user is waiting for a
   * reply, counts as the one before it did.
   */
  uptime(elapsedMs: number): number | null {
    const slots = Math.max(this.#slots.length, this.underLoad ? Math.floor(elapsedMs / this.slotMs) : 0);
    let up = 0;
    let known = 0;
    let wasUp: boolean | undefined;
    for (let i = 0; i < slots; i++) {
      const slot = this.#slots[i];
      if (slot) wasUp = this.underLoad ? 2 * slot.errors <= slot.requests : slot.errors === 0;
      if (wasUp === undefined) continue;
      known++;
      if (wasUp && !this.#failedSlots.has(i)) up++;
    }
    return known > 0 ? up / known : null;
  }

  get details(): Pick<CheckReport, 'probes' | 'timeline'> {
    return {
      probes: [...this.#probes].map(([name, { histogram, critical, causes }]) => ({
        name,
        critical,
        ...histogram.figures,
        causes: Object.fromEntries(causes),
      })),
      timeline: Array.from(this.#points, (histogram = new CheckHistogram(), i) => ({
        at: (i * this.#pointMs) / 1000,
        ...histogram.figures,
      })),
    };
  }
}

/** Formats a share near 1, which needs more figures than `formatShare` gives. It never rounds up. */
export const formatUptime = (share: number): string => `${Math.floor(share * 1e6 + 1e-6) / 1e4}%`;

function criteriaOf(
  settings: Availability,
  { requests, errors, latency }: CheckFigures,
  uptime: number,
): CheckReport['criteria'] {
  const maxErrors = settings.maxErrorRate === undefined ? allowedDownShare(settings) : settings.maxErrorRate / 100;
  const latencies = Object.entries(settings.latency).flatMap(([key, limit]) => {
    const value = latency[key as keyof typeof PERCENTILES] ?? 0;
    return limit === undefined
      ? []
      : { name: `${key} latency`, value: formatLatency(value), limit: formatLatency(limit), met: value <= limit };
  });
  return [
    {
      name: 'uptime',
      value: formatUptime(uptime),
      limit: `${settings.objective}%`,
      met: 1 - uptime <= allowedDownShare(settings) + 1e-12,
    },
    {
      name: 'error rate',
      value: `${formatShare(errors / requests)} (${formatCount(errors)} of ${formatCount(requests)})`,
      limit: formatShare(maxErrors),
      met: errors <= maxErrors * requests + 1e-9,
    },
    ...latencies,
  ];
}

/** Judges a check against the objective. A check that was `cutShort` can fail, but cannot pass. */
export function judgeCheck(
  settings: Availability,
  record: CheckRecord,
  elapsedMs: number,
  cutShort: boolean,
): Omit<CheckReport, 'kind' | 'service' | 'method' | 'startedAt'> {
  const { figures } = record.all;
  const uptime = record.uptime(elapsedMs);
  const criteria = uptime === null ? [] : criteriaOf(settings, figures, uptime);
  const measured = {
    seconds: Math.round(elapsedMs / 100) / 10,
    uptime,
    errorRate: uptime === null ? null : figures.errors / figures.requests,
    ...figures,
    criteria,
    ...record.details,
  };
  const missed = criteria.filter(({ met }) => !met);
  const reason = missed.map(({ name, value, limit }) => `${name} is ${value}; the limit is ${limit}`).join('; ');
  const lag = record.lag.quantile(0.99) ?? 0;
  // If this machine sent its requests late, a missed latency limit may not be the service's doing.
  const isClientLag = missed.every(({ name }) => name.endsWith('latency')) && lag > (figures.latency.p99 ?? 0) / 2;

  if (uptime === null) return { outcome: 'inconclusive', reason: 'nothing was measured', ...measured };
  if (reason && isClientLag)
    return {
      outcome: 'inconclusive',
      reason: `this machine sent its requests up to ${formatLatency(lag)} late, so it cannot tell: ${reason}`,
      ...measured,
    };
  if (reason) return { outcome: 'failed', reason, ...measured };
  if (cutShort) return { outcome: 'inconclusive', reason: 'the check was stopped before its end', ...measured };
  return { outcome: 'passed', reason: criteria.map(({ name, value }) => `${name} ${value}`).join(', '), ...measured };
}
