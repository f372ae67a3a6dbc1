import type { Demand, ScalingPolicy } from '../../spec/service/scaling.js';
import type { ScalingMode } from '../engine/decision.js';
import type { Accuracy } from '../forecast/accuracy.js';
import type { HpaTuning } from './baselines.js';
import type { Score } from './score.js';

/** The score of one choice of settings on the last part of the trace. The first in a list is the settings as given. */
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

/** One slice of the scored time, as it was at its highest load. A slice with no points has only its time. */
export interface TimelineSlice {
  time: number;
  load?: number;
  /** The capacity that was ready then, under the scaler and under the tuned HPA. */
  slipway?: number;
  tunedHpa?: number;
  /** The forecast that had been made for this time, and its upper bound. */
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
    /** Points before this time only train the scaler. */
    scoredFrom: number;
    peak: number;
    notes: string[];
  };
  capacity: number;
  demand: Demand;
  policy: ScalingPolicy;
  scores: { slipway: Score; hpa: Score & HpaTuning; tunedHpa: Score & HpaTuning; fixed: Score; oracle: Score };
  accuracy: Accuracy;
  /** The share of the scored decisions that were made in each mode, and that each model led. */
  modes: Record<ScalingMode, number>;
  models: Record<string, number>;
  alternatives: { from: number; tried: Alternative[] };
  suggestions: Suggestion[];
  timeline: TimelineSlice[];
  /** The day around the highest scored load, in finer slices. */
  busiestDay: TimelineSlice[];
}
