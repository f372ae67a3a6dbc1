// The audit trail of a run: what it decided, what it was told, and by whom.
import { oneLine } from '../common/format.js';

export interface AuditEntry {
  /** The entry's number. It rises by one with each entry, so a gap shows where entries were dropped. */
  n: number;
  at: string;
  action: string;
  /** `slipway`, `gate`, or whoever sent a command. */
  by: string;
  reason: string;
}

/** The trail travels in one payload, and Temporal limits the size of those. */
export const MAX_AUDIT_ENTRIES = 400;

/** The action that records a signal or an update which had no effect. */
export type IgnoredAction = `ignored ${string}`;

export const ignoredAction = (name: string): IgnoredAction => `ignored ${name}`;

const isIgnored = ({ action }: AuditEntry): boolean => action.startsWith(ignoredAction(''));
const isPauseOrResume = ({ action }: AuditEntry): boolean => action === 'pause' || action === 'resume';

/** Chooses the entry that a full trail can best spare. The first entry, which says who started the run, always stays. */
function indexToDrop(audit: readonly AuditEntry[]): number {
  for (const isDispensable of [isIgnored, isPauseOrResume]) {
    const index = audit.findIndex((entry, i) => i > 0 && isDispensable(entry));
    if (index > 0) return index;
  }
  return 1;
}

/** Appends an entry. A full trail drops its oldest ignored command, else its oldest pause or resume, else its oldest. */
export function withEntry(audit: readonly AuditEntry[], entry: AuditEntry): AuditEntry[] {
  const kept = audit.length < MAX_AUDIT_ENTRIES ? audit : audit.toSpliced(indexToDrop(audit), 1);
  return [...kept, entry];
}

/** Numbers the entry that comes next in a trail, and puts its reason on one line. */
export function nextEntry(audit: readonly AuditEntry[], { at, action, by, reason }: Omit<AuditEntry, 'n'>): AuditEntry {
  return { n: (audit.at(-1)?.n ?? 0) + 1, at, action, by, reason: oneLine(reason) };
}

/** Adds the next entry to the trail of a mutable state, and returns that entry. */
export function recordAuditEntry(state: { audit: AuditEntry[] }, details: Omit<AuditEntry, 'n'>): AuditEntry {
  const entry = nextEntry(state.audit, details);
  state.audit = withEntry(state.audit, entry);
  return entry;
}
