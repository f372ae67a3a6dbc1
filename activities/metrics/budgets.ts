// Reads from Prometheus how much of each latency budget is used.
import type { Sample } from '../../src/analysis/gate/sample.js';
import { assessBudget, type BudgetAssessment, type Measurement } from '../../src/availability/latency-budget/assess.js';
import { formatSetting } from '../../src/common/format.js';
import { sum } from '../../src/common/lists.js';
import { fillQuery } from '../../src/common/template.js';
import type { BudgetSettings } from '../../src/spec/service/budgets.js';
import type { Metrics, PrometheusSettings } from '../../src/spec/service/metrics.js';
import type { Http } from '../clients/http.js';
import { failure } from '../failures.js';
import { prometheusApi } from './prometheus/api.js';
import { histogramOf } from './prometheus/counts.js';

/** For `adaptive`: the last part of the window, which stands for present load. */
const RECENT_SHARE = 1 / 12;
const MIN_RECENT_MS = 120_000;

export interface BudgetActivities {
  /** `metrics` is the plan's section. Runs that version 0.4 began pass only its `prometheus`. */
  assessBudgets(
    budgets: Record<string, BudgetSettings>,
    metrics?: Metrics | PrometheusSettings,
  ): Promise<BudgetAssessment[]>;
}

async function assessOne(
  name: string,
  budget: BudgetSettings,
  source: PrometheusSettings | undefined,
  http: Http,
): Promise<BudgetAssessment> {
  const { window, unit, split, chain } = budget;
  async function sample(selector: string, ms: number): Promise<Sample> {
    if (!source) throw failure('badInput', `the budget ${name} has histograms, so it needs metrics.prometheus`);
    const buckets = await prometheusApi(source, http).series(
      `sum by (le) (increase(${selector}[${Math.round(ms)}ms]))`,
    );
    const latency = histogramOf(
      buckets.filter(({ value }) => Number.isFinite(value)),
      unit === 's' ? 1000 : 1,
    );
    return { requests: sum(latency.counts), errors: 0, latency };
  }
  async function measure(template: string, service: string): Promise<Measurement> {
    const selector = fillQuery(template, () => service).trim();
    const whole = await sample(selector, window);
    if (whole.latency.le.length === 0) return `${selector} has no series with an le label`;
    if (whole.requests === 0) return `it served nothing in the last ${formatSetting(window)}`;
    const recentMs = Math.min(window / 2, Math.max(MIN_RECENT_MS, window * RECENT_SHARE));
    return {
      window: whole,
      recent: split === 'adaptive' ? { sample: await sample(selector, recentMs), share: recentMs / window } : undefined,
    };
  }

  const services = new Map<string, Measurement>();
  for (const { name: service, histogram = budget.histogram } of chain.flat(2)) {
    if (histogram) services.set(service, await measure(histogram, service));
  }
  return assessBudget(name, budget, { services, total: budget.total && (await measure(budget.total, name)) });
}

export const budgetActivities = (newHttp: () => Http): BudgetActivities => ({
  assessBudgets(budgets, metrics) {
    // Every `metrics` section has `custom`, and no provider's settings do.
    const source = metrics && 'custom' in metrics ? metrics.prometheus : metrics;
    return Promise.all(Object.entries(budgets).map(([name, budget]) => assessOne(name, budget, source, newHttp())));
  },
});
