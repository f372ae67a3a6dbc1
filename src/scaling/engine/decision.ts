export interface Point {
  /** Epoch ms. */
  time: number;
  load: number;
}

/** A metric's value, why there is none, or nothing at all. */
export type Reading = number | { fault: string } | undefined;

export interface Observation {
  time: number;
  readings: Record<string, Reading>;
  /** The target's real replica count. Without it, the last decision is taken to have been carried out. */
  current?: number;
  /** Live limits. The floor beats the policy's `max`, and the ceiling beats everything. */
  floor?: number;
  ceiling?: number;
}

export type Mode = 'predictive' | 'reactive' | 'holding';

export interface MetricDecision {
  mode: Mode;
  /** Absent if the reading could not be used. */
  load?: number;
  /** The load expected at the horizon, its upper bound, and the model with most weight. Only when predictive. */
  forecast?: number;
  upper?: number;
  model?: string;
  /** What this metric alone asks for. */
  wanted: number;
  confidence: number;
  reason: string;
}

export interface Decision {
  replicas: number;
  /** What the load asks for, before cooldowns, step limits, floors and ceilings. */
  wanted: number;
  reason: string;
  /** From 0 to 1: the forecast as a share of its upper bound, times the bound's coverage. 0 without a forecast. */
  confidence: number;
  /** `holding` if any metric is bad or doubtful; otherwise the mode of the metric that asks for most. */
  mode: Mode;
  /** What moved `replicas` away from `wanted`, if anything did. */
  limitedBy?: 'cooldown' | 'step' | 'schedule' | 'min' | 'max' | 'floor' | 'ceiling';
  /** The moment that the forecasts are for, in epoch ms. */
  horizon: number;
  metrics: Record<string, MetricDecision>;
}
