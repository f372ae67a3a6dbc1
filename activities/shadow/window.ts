// What the workflow asks for, and is told, in each window of a shadow phase.
import type { AcceptedDifference } from '../../src/analysis/causes/accepted.js';
import type { WindowResult } from '../../src/analysis/gate/assess.js';
import type { Finding } from '../../src/analysis/gate/explain/findings.js';
import type { GateResult } from '../../src/analysis/gate/judge.js';
import type { CarriedEvidence } from '../../src/analysis/gate/reading.js';
import type { PreMirrorBaseline } from '../../src/analysis/shadow/outage.js';
import type { Offsets, RecordCounts, RecordState } from '../../src/analysis/shadow/records.js';
import type { ShadowSummary } from '../../src/analysis/shadow/summary.js';
import type { ReplayProgress } from '../../src/spec/admin-api/mirrors.js';
import type { RecordSettings } from '../../src/spec/service/shadow.js';
import type { WindowRequest } from '../metrics/activities.js';
import type { FileReplayEvidence, FileReplayOrder } from '../replay/from-file.js';
import type { SignalEvidence } from '../signals/signals.js';

export interface ShadowRequest extends WindowRequest {
  /** The percentage of the live traffic that is copied. */
  percent: number;
  /** How many steps the phase has. */
  steps: number;
  /** Set if requests are copied. */
  requests?: { maxMismatch: number };
  /** The differences that people have accepted for this release. */
  accepted?: AcceptedDifference[];
  /** Set for a step that may be passed over if it copies too little to give evidence, since a larger one follows. */
  mayPassOver?: boolean;
  /** Set for a replay. With `file` the activity lasts the whole window, since it sends the requests. */
  replay?: { file?: FileReplayOrder };
  /** Set while the route is being watched for what the mirror did to it. */
  baseline?: PreMirrorBaseline;
  /** Set if records are copied. The activity then lasts the whole window, since it does the copying. */
  records?: { name: string; settings: RecordSettings; baseline: Offsets; windowMs: number };
}

export interface ShadowEvidence {
  requests?: CarriedEvidence;
  records?: RecordState;
  signals?: SignalEvidence;
  replay?: { startedAt: number; file?: FileReplayEvidence };
}

export interface ShadowResult
  extends GateResult,
    Partial<Pick<WindowResult, 'stable' | 'candidate' | 'point' | 'endpoints'>> {
  findings: Finding[];
  evidence: ShadowEvidence;
  summary?: ShadowSummary;
  /** How many accepted differences were left out. The workflow learns from it that an `accept` overtook the window. */
  acceptedCount?: number;
  /** The share of the step's replies that were wrong. */
  mismatch?: number;
  /** How many records the step has copied, and failed to copy. */
  records?: RecordCounts;
  replay?: ReplayProgress;
  /** Set with a pass that rests on nothing, because the step could give no evidence. No user has met the candidate. */
  passedOver?: boolean;
}
