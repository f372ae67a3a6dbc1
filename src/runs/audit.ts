import { oneLine } from '../common/format.js';

export interface AuditEntry {
  /** Rises by one with each entry, so a gap shows where some were dropped. */
  n: number;
  at: string;
  action: string;
  /** `slipway`, `gate`, or whoever sent a command. */
  by: string;
  reason: string;
}

/** The trail travels in one payload, and Temporal limits those. */
export const MAX_AUDIT_ENTRIES = 400;

const DISPENSABLE = [/^ignored /, /^(pause|resume)$/, /./];

/** A full trail drops its oldest ignored command, or else its oldest pause or resume. The first entry always stays. */
export function withEntry(audit: AuditEntry[], entry: AuditEntry): AuditEntry[] {
  if (audit.length < MAX_AUDIT_ENTRIES) return [...audit, entry];
  const dropped = DISPENSABLE.map((kind) => audit.findIndex(({ action }, i) => i > 0 && kind.test(action)));
  return [...audit.toSpliced(dropped.find((index) => index > 0) ?? 1, 1), entry];
}

/** Adds the next entry to the trail of a run's state. */
export function record(state: { audit: AuditEntry[] }, { at, action, by, reason }: Omit<AuditEntry, 'n'>): AuditEntry {
  const entry = { n: (state.audit.at(-1)?.n ?? 0) + 1, at, action, by, reason: oneLine(reason) };
  state.audit = withEntry(state.audit, entry);
  return entry;
}
