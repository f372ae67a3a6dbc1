// The scaling engine's input and output.

/** The load of one metric at one time. */
export interface Point {
  /** In epoch ms. */
  time: number;
  load: number;
}

/** A metric's value, or undefined if it was not read. The stored key `fault` says why a read failed. */
export type LoadReading = number | { fault: string } | undefined;

/** What the engine needs for one decision. */
export interface EngineInput {
  time: number;
  /** The reading of each metric, by its name. */
  readings: Record<string, LoadReading>;
  /** The target's real replica count. Without it, the engine assumes that its last decision was carried out. */
  current?: number;
  /** The target's live limits. The floor overrides the policy's `max`, and the ceiling overrides everything. */
  floor?: number;
  ceiling?: number;
}

/**
 * `predictive` scales to a forecast, and `reactive` to the present load while there is no forecast. `holding` never
 * scales in, because a reading is missing or suspect.
 */
export type ScalingMode = 'predictive' | 'reactive' | 'holding';

/** What one metric contributes to a decision. */
export interface MetricDecision {
  mode: ScalingMode;
  /** The present load. It is absent if the reading could not be used. */
  load?: number;
  /** In predictive mode only: the load expected at the horizon, its upper bound, and the model with most weight. */
  forecast?: number;
  upper?: number;
  model?: string;
  /** The replicas that this metric alone asks for. */
  wanted: number;
  confidence: number;
  reason: string;
}

/** The engine's decision for all metrics together. */
export interface Decision {
  /** The replicas to set. */
  replicas: number;
  /** The replicas that the load asks for, before cooldowns, step limits, floors and ceilings. */
  wanted: number;
  reason: string;
  /** The forecast as a share of its upper bound, times the bound's coverage, from 0 to 1. It is 0 with no forecast. */
  confidence: number;
  /** This is `holding` if any metric is holding. Otherwise it is the mode of the metric that asks for most. */
  mode: ScalingMode;
  /** The limit that moved `replicas` away from `wanted`, if one did. */
  limitedBy?: 'cooldown' | 'step' | 'schedule' | 'min' | 'max' | 'floor' | 'ceiling';
  /** The time that the forecasts are for, in epoch ms. */
  horizon: number;
  metrics: Record<string, MetricDecision>;
}
