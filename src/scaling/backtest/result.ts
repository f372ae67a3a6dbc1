import type { Demand, Policy } from '../../spec/service/scaling.js';
import type { Mode } from '../engine/decision.js';
import type { Accuracy } from '../forecast/accuracy.js';
import type { HpaTuning } from './peers.js';
import type { Score } from './score.js';

/** Other settings, tried on the last part of the trace. The first is the settings as given. */
export interface Alternative extends Score {
  quantile: number;
  cooldownInMs: number;
}

export interface Suggestion {
  /** A key of the policy, such as `cooldown.in`, and its value as a spec writes it. */
  setting: string;
  value: string;
  why: string;
}

/** The moment of highest load in one slice of the scored time. A slice with no points has only its time. */
export interface Moment {
  time: number;
  load?: number;
  /** The capacity that was ready then, under the scaler and under the tuned HPA. */
  slipway?: number;
  tunedHpa?: number;
  /** What had been forecast for it. */
  forecast?: number;
  upper?: number;
  /** The share of all load that had gone unserved by the end of the slice. */
  unserved?: { slipway: number; tunedHpa: number };
}

/** Times are epoch ms, and shares are fractions of 1. */
export interface BacktestResult {
  trace: {
    name: string;
    generated: boolean;
    points: number;
    stepMs: number;
    from: number;
    to: number;
    /** Points before this only teach the scaler. */
    scoredFrom: number;
    peak: number;
    notes: string[];
  };
  capacity: number;
  demand: Demand;
  policy: Policy;
  scores: { slipway: Score; hpa: Score & HpaTuning; tunedHpa: Score & HpaTuning; fixed: Score; oracle: Score };
  accuracy: Accuracy;
  /** Shares of the scored decisions. */
  modes: Record<Mode, number>;
  models: Record<string, number>;
  alternatives: { from: number; tried: Alternative[] };
  suggestions: Suggestion[];
  timeline: Moment[];
  /** The day around the highest scored load, in finer slices. */
  busiestDay: Moment[];
}
