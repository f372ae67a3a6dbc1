// The record of when a service was up and when it was down, as spans in order of time. Time in no span is unknown.

const MAX_SPANS = 1500;

/** A span of time, in epoch ms. Every round in it had the same result, unless it was merged to save room. */
export type UptimeSpan = [from: number, to: number, upMs: number, downMs: number, probes: number, failed: number];

export interface UptimeTotals {
  upMs: number;
  downMs: number;
  /** The runs of single probes, and how many of them failed. */
  probes: number;
  failed: number;
}

const joined = (a: UptimeSpan, b: UptimeSpan): UptimeSpan => [
  a[0],
  b[1],
  a[2] + b[2],
  a[3] + b[3],
  a[4] + b[4],
  a[5] + b[5],
];

/** Returns whether `next` follows a span at once and has the same rates, so that joining them loses nothing. */
function canJoin([from, to, upMs, downMs, probes, failed]: UptimeSpan, next: UptimeSpan): boolean {
  const length = to - from;
  const nextLength = next[1] - next[0];
  const alike = (amount: number, nextAmount: number): boolean => amount * nextLength === nextAmount * length;
  return (
    to === next[0] && alike(upMs, next[2]) && alike(downMs, next[3]) && alike(probes, next[4]) && alike(failed, next[5])
  );
}

/** Merges the two neighbours that are shortest for their age. That keeps the totals, and loses only their timing. */
function coarsened(spans: UptimeSpan[], now: number): UptimeSpan[] {
  let best = 0;
  let least = Infinity;
  for (let i = 0; i + 1 < spans.length; i++) {
    const from = (spans[i] as UptimeSpan)[0];
    const to = (spans[i + 1] as UptimeSpan)[1];
    const cost = (to - from) / (now - to + 1);
    if (cost < least) {
      best = i;
      least = cost;
    }
  }
  return spans.toSpliced(best, 2, joined(spans[best] as UptimeSpan, spans[best + 1] as UptimeSpan));
}

/** Returns the index of the first span that ends after `time`. It bisects, as each round asks this for every window. */
function firstEndingAfter(spans: UptimeSpan[], time: number): number {
  let low = 0;
  let high = spans.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((spans[middle] as UptimeSpan)[1] > time) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Appends a span, drops those that have left the period, and keeps the list bounded. */
export function withSpan(spans: UptimeSpan[], span: UptimeSpan, periodMs: number): UptimeSpan[] {
  const kept = spans.slice(firstEndingAfter(spans, span[1] - periodMs));
  const last = kept.at(-1);
  if (last && canJoin(last, span)) return kept.with(-1, joined(last, span));
  return kept.length < MAX_SPANS ? [...kept, span] : coarsened([...kept, span], span[1]);
}

/** Sums the spans between two times. A span that is partly inside counts in proportion. */
export function totalsIn(spans: UptimeSpan[], since: number, until: number): UptimeTotals {
  const totals = { upMs: 0, downMs: 0, probes: 0, failed: 0 };
  for (const [from, to, upMs, downMs, probes, failed] of spans.slice(firstEndingAfter(spans, since))) {
    const overlap = Math.min(to, until) - Math.max(from, since);
    if (overlap <= 0) continue;
    const part = (amount: number): number => (amount / (to - from)) * overlap;
    totals.upMs += part(upMs);
    totals.downMs += part(downMs);
    totals.probes += part(probes);
    totals.failed += part(failed);
  }
  const { upMs, downMs, probes, failed } = totals;
  return { upMs: Math.round(upMs), downMs: Math.round(downMs), probes: Math.round(probes), failed: Math.round(failed) };
}
