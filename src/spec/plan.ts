import { createHash } from 'node:crypto';
import { z } from 'zod';
import { SlipwayError } from '../common/errors.js';
import { oneLine } from '../common/format.js';
import { parseWith } from './faults.js';
import type { Metrics } from './metrics.js';
import type { ReleaseSettings, ServiceSpec, Traffic } from './service.js';
import { origins, printableName } from './values.js';
import type { Notifier } from './webhooks.js';

export interface ReleaseRequest {
  spec: ServiceSpec;
  version: string;
  /** The URL of each instance of the new version. */
  candidate: string[];
  /** Who asks, and why: both go into the audit trail. */
  by?: string;
  reason?: string;
}

/** The input of a release workflow. Its defaults are filled in, so a later change of one cannot alter a run. */
export interface ReleasePlan {
  format: 1;
  service: string;
  version: string;
  candidate: string[];
  traffic: Traffic;
  metrics?: Metrics;
  settings: ReleaseSettings;
  notify: Notifier[];
  by: string;
  reason?: string;
  /** Continue as new once a run's history has this many events. */
  maxEvents?: number;
}

const subject = z.object({ version: printableName, candidate: origins });

export function planRelease({ spec, version, candidate, by = 'unknown', reason }: ReleaseRequest): ReleasePlan {
  if (!spec.traffic) {
    throw new SlipwayError('bad-input', `the spec of ${spec.service} has no traffic section, and a release needs one`);
  }
  return {
    format: 1,
    service: spec.service,
    ...parseWith(subject, { version, candidate }),
    traffic: spec.traffic,
    metrics: spec.metrics,
    settings: spec.release,
    notify: spec.notify,
    by: oneLine(by, 100),
    reason: reason && oneLine(reason),
  };
}

/** Equal for two requests for the same release, whoever sends them. */
export function fingerprint({ service, version, candidate, traffic, metrics, settings, notify }: ReleasePlan): string {
  const essence = JSON.stringify([service, version, candidate.toSorted(), traffic, metrics, settings, notify]);
  return createHash('sha256').update(essence).digest('hex').slice(0, 16);
}
