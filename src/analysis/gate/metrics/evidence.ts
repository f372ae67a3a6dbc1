// The evidence for and against each metric, and how a window adds to it.
import { sum } from '../../../common/lists.js';
import {
  type Bursts,
  bet,
  burstVariance,
  HUNCH_STAKE,
  logOdds,
  noBursts,
  noWealth,
  trackBursts,
  type Wealth,
  worth,
} from '../stats/wealth.js';
import type { Limits } from '../limits.js';
import { type Comparison, isSlowness, type Metric } from './metric.js';

export interface Account {
  bursts: Bursts;
  /** What the warm-up suggested. It is no evidence, but it decides where part of the stake goes. */
  hunch?: Wealth;
  harm: Wealth;
  safety: Wealth;
  /** Shown to be within tolerance in this step. */
  safe: boolean;
  /** The harm does not count for now, since it may be a cold start. */
  deferred?: boolean;
}

export type Ledger = Record<string, Account | undefined>;

/** Evidence of harm above this keeps a step from passing. */
export const SUSPECT_AT = 1;

const WORSE_BY = [1.07, 1.3, 2.2, 5];
const BETTER_BY = [0.95, 0.85, 0.65, 0.35, 0.05];

const accountOf = (ledger: Ledger, { name }: Metric): Account =>
  ledger[name] ?? { bursts: noBursts(), harm: noWealth(), safety: noWealth(), safe: false };

export function mapAccounts(ledger: Ledger, change: (account: Account, name: string) => Partial<Account>): Ledger {
  return Object.fromEntries(
    Object.entries(ledger).map(([name, one]) => [name, one && { ...one, ...change(one, name) }]),
  );
}

function stakeHunches(ledger: Ledger, metrics: Metric[]): Ledger {
  const total = sum(metrics.map((metric) => worth(accountOf(ledger, metric).hunch ?? noWealth())));
  if (total === 0) return ledger;
  const scale = (HUNCH_STAKE * metrics.length) / total;
  return mapAccounts(ledger, ({ hunch, harm }) => ({
    hunch: undefined,
    harm: hunch ? { bets: 0, purses: hunch.purses.map((purse) => purse * scale) } : harm,
  }));
}

export interface Occasion {
  limits: Limits;
  seconds: number;
  warming: boolean;
  /** Evidence of slowness is `deferred` while it may be a cold start, and `dropped` once that has been shown. */
  slowness?: 'deferred' | 'dropped';
}

/** The log of the most that one window can multiply the evidence by. One burst cannot fail a release, nor two short ones. */
const capOf = ({ limits, seconds }: Occasion): number =>
  Math.log(1.5 * limits.failAt) * Math.min(1, seconds / 10) ** 0.3;

function weigh(metric: Metric, account: Account, sides: Comparison, occasion: Occasion): Account {
  const { limits, warming } = occasion;
  const harm = metric.appliesTo?.(sides) === false ? undefined : metric.contrast(sides, limits.harm);
  if (!harm) return account;
  const bursts = trackBursts(account.bursts, harm, metric.burstiness);
  const variance = burstVariance(bursts, metric.burstiness);
  const worse = logOdds(harm, WORSE_BY, variance);
  if (warming) {
    return {
      ...account,
      bursts,
      hunch: account.harm.bets > 0 ? undefined : bet(account.hunch ?? noWealth(), worse, capOf(occasion)),
    };
  }
  const tolerance = metric.failsOnly ? undefined : metric.contrast(sides, limits.tolerance);
  const safety = tolerance ? bet(account.safety, logOdds(tolerance, BETTER_BY, variance)) : account.safety;
  return {
    bursts,
    harm: bet(account.harm, worse, capOf(occasion)),
    safety,
    safe: account.safe || worth(safety) >= limits.passAt,
  };
}

function atMost({ purses, bets }: Wealth, limit: number): Wealth {
  const total = sum(purses);
  return { purses: total > limit ? purses.map((purse) => (purse * limit) / total) : purses, bets };
}

/** While slowness is excused, a pass can be lost again: this many times what it needs is one clearly slow window's worth. */
const REVOCABLE = 30;

/** Deferred evidence is kept short of a failure, so that a later window has to confirm it. */
function excuse(metric: Metric, account: Account, { slowness, limits }: Occasion): Account {
  if (!slowness || !isSlowness(metric.harm)) return { ...account, deferred: undefined };
  const safety = atMost(account.safety, REVOCABLE * limits.passAt);
  const revocable = { ...account, safety, safe: worth(safety) >= limits.passAt };
  if (slowness === 'deferred') return { ...revocable, harm: atMost(account.harm, limits.failAt), deferred: true };
  return { ...revocable, harm: { purses: [], bets: account.harm.bets }, hunch: undefined, deferred: undefined };
}

export function addWindow(before: Ledger, metrics: Metric[], sides: Comparison, occasion: Occasion): Ledger {
  const { stable, candidate } = sides;
  if (stable.requests === 0 || candidate.requests + (candidate.hanging ?? 0) === 0) return before;
  const ledger = occasion.warming ? before : stakeHunches(before, metrics);
  return Object.fromEntries(
    metrics.map((metric) => {
      const weighed = weigh(metric, accountOf(ledger, metric), sides, occasion);
      return [metric.name, excuse(metric, weighed, occasion)];
    }),
  );
}

/** A metric's part of the evidence of harm. The parts add up to what is held against `failAt`. */
export function harmOf(ledger: Ledger, metric: Metric, metrics: Metric[]): number {
  const { harm, deferred } = accountOf(ledger, metric);
  return deferred ? 0 : worth(harm) / metrics.length;
}

export const harmIn = (ledger: Ledger, metrics: Metric[]): number =>
  sum(metrics.map((metric) => harmOf(ledger, metric, metrics)));

/** Of metrics with much the same evidence, the plainest one. */
export function worstMetric(ledger: Ledger, metrics: Metric[]): Metric {
  const most = Math.max(...metrics.map((metric) => harmOf(ledger, metric, metrics)));
  return metrics.find((metric) => harmOf(ledger, metric, metrics) >= most / 3) as Metric;
}
