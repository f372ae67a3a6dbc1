import { iso } from '../../common/format.js';
import type { AuditEntry } from '../../runs/audit.js';
import type { AutoscalePlan } from '../../spec/plan/autoscale.js';
import type { Decision } from '../engine/decision.js';
import type { Accuracy } from '../forecast/accuracy.js';
import type { ScalerState, ScalerTimelineEntry } from './state.js';

export type ScalerPhase =
  'starting' | 'scaling' | 'recommending' | 'paused' | 'overridden' | 'stopped' | 'not-restored';

/** The answer to the `status` query. */
export interface ScalerStatus {
  kind: 'autoscale';
  service: string;
  phase: ScalerPhase;
  reason: string;
  since: string;
  timezone: string;
  /** `current` is the value that the target was last read at or set to. */
  target?: { name: string; current: number; ownFloor?: number };
  /** The latest decision. An override or a pause may have kept it from being carried out. */
  decision?: Decision & { time: number };
  /** When the round that made that decision began. */
  roundAt?: string;
  override?: { replicas: number; until: string; by: string };
  accuracy: Record<string, Accuracy>;
  /** `failures` counts the rounds that had a problem. */
  counts: ScalerState['counts'];
  /** The problems of the latest round. */
  troubles: string[];
  warnings: string[];
  /** The latest changes, failures and commands. */
  audit: AuditEntry[];
}

export interface ScalerReport extends ScalerStatus {
  /** The decisions of the last two days. The older ones are thinned out. */
  timeline: ScalerTimelineEntry[];
}

export function phaseOf({ mode }: AutoscalePlan, { latest, paused, override }: ScalerState): ScalerPhase {
  if (!latest) return 'starting';
  if (mode === 'recommend') return 'recommending';
  if (override) return 'overridden';
  return paused ? 'paused' : 'scaling';
}

function reasonOf(phase: ScalerPhase, { latest, paused, override }: ScalerState): string {
  if (!latest) return 'reading past load';
  const note = latest.note ? `; ${latest.note}` : '';
  if (phase === 'overridden' && override)
    return `${override.by} set ${override.replicas} until ${iso(override.until)}${note}`;
  return phase === 'paused' ? `${paused}; ${latest.reason}` : latest.reason + note;
}

export function scalerStatus(
  plan: AutoscalePlan,
  state: ScalerState,
  accuracy: ScalerStatus['accuracy'],
): ScalerStatus {
  const { since, target, latest, override, ownFloor, counts, troubles, warnings, audit } = state;
  const phase = phaseOf(plan, state);
  return {
    kind: 'autoscale',
    service: plan.service,
    phase,
    reason: reasonOf(phase, state),
    since: iso(since),
    timezone: plan.policy.timezone,
    target: target && { name: target.name, current: target.current, ownFloor },
    decision: latest,
    roundAt: state.roundAt,
    override: override && { ...override, until: iso(override.until) },
    accuracy,
    counts,
    troubles,
    warnings,
    audit,
  };
}
