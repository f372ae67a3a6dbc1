// The part of a run's state that releases and drills have in common, and its transitions.
import { type AuditEntry, withEntry } from './audit.js';

export interface RunState<Ending extends { reason: string } = { reason: string }> {
  readonly audit: readonly Readonly<AuditEntry>[];
  /** Why the run was stopped early. Once set it stays, so nothing can turn a rollback back into a promotion. */
  readonly stop?: Readonly<Ending>;
}

export const addAuditEntry = <S extends RunState>(state: S, entry: AuditEntry): S => ({
  ...state,
  audit: withEntry(state.audit, entry),
});

/** Fills in who sent signals. `senders` is keyed by the number of the audit entry. */
export const nameSenders = <S extends RunState>(state: S, senders: ReadonlyMap<number, string>): S => ({
  ...state,
  audit: state.audit.map((entry) => ({ ...entry, by: senders.get(entry.n) ?? entry.by })),
});

/** Records why the run stops, unless it has a reason already: the first reason is the one that counts. */
export const requestStop = <S extends RunState>(state: S, ending: NonNullable<S['stop']>): S =>
  state.stop ? state : { ...state, stop: ending };
