// When a service was up and when it was down. Time that no span covers is unknown.

const MAX_SPANS = 1500;

/** A stretch of time, in epoch ms. Until it is merged with another, every round in it went the same way. */
export type Span = [from: number, to: number, upMs: number, downMs: number, probes: number, failed: number];

export interface Totals {
  upMs: number;
  downMs: number;
  /** Runs of single probes, and how many of them failed. */
  probes: number;
  failed: number;
}

const joined = (a: Span, b: Span): Span => [a[0], b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5]];

function goesOn([from, to, upMs, downMs, probes, failed]: Span, next: Span): boolean {
  const [length, nextLength] = [to - from, next[1] - next[0]];
  const alike = (mine: number, theirs: number): boolean => mine * nextLength === theirs * length;
  return (
    to === next[0] && alike(upMs, next[2]) && alike(downMs, next[3]) && alike(probes, next[4]) && alike(failed, next[5])
  );
}

/** Joins the two neighbours that are shortest for their age. No total changes; only where in them the time fell is lost. */
function coarsened(spans: Span[], now: number): Span[] {
  let [best, least] = [0, Infinity];
  for (let i = 0; i + 1 < spans.length; i++) {
    const [from, to] = [(spans[i] as Span)[0], (spans[i + 1] as Span)[1]];
    const cost = (to - from) / (now - to + 1);
    if (cost < least) [best, least] = [i, cost];
  }
  return spans.toSpliced(best, 2, joined(spans[best] as Span, spans[best + 1] as Span));
}

export function withSpan(spans: Span[], span: Span, periodMs: number): Span[] {
  const kept = spans.filter(([, to]) => to > span[1] - periodMs);
  const last = kept.at(-1);
  if (last && goesOn(last, span)) return kept.with(-1, joined(last, span));
  return kept.length < MAX_SPANS ? [...kept, span] : coarsened([...kept, span], span[1]);
}

export function totalsIn(spans: Span[], since: number, until: number): Totals {
  const totals = { upMs: 0, downMs: 0, probes: 0, failed: 0 };
  for (const [from, to, upMs, downMs, probes, failed] of spans) {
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
