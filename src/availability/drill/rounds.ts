// The rounds of probes that a drill's activity runs, in the compact form in which it sends them to the workflow.

/** The name of the signal that carries a batch of rounds. */
export const OBSERVED = 'observed';

/**
 * One round of probes: when it began, in epoch ms; how long the slowest critical probe took; and a bit for each probe
 * that was down.
 */
export type ProbeRound = [at: number, ms: number, down: number];

/** The payload of the `observed` signal. */
export interface RoundBatch {
  rounds: ProbeRound[];
  /** Why each probe was last down. */
  details: Record<string, string>;
}

/** How far apart two rounds may be before the time between them counts as unwatched. */
export const maxGapMs = (everyMs: number): number => 3000 + 2 * everyMs;

/** Returns the bit mask of `some` probes. `all` lists every probe in alphabetical order. */
export const bitsOf = (all: string[], some: string[]): number =>
  all.reduce((bits, name, i) => (some.includes(name) ? bits | (1 << i) : bits), 0);

export const namesOf = (all: string[], bits: number): string[] => all.filter((_, i) => bits & (1 << i));

/**
 * Returns the rounds of a signal that are later than those known, or none if the payload is malformed. A batch may
 * arrive twice, and the web UI lets a person send any payload.
 */
export function newRounds(known: ProbeRound[], payload: unknown): ProbeRound[] {
  const { rounds } = (payload ?? {}) as Partial<RoundBatch>;
  const isRound = (round: unknown): boolean =>
    Array.isArray(round) && round.length === 3 && round.every(Number.isFinite);
  const latest = known.at(-1)?.[0] ?? 0;
  return Array.isArray(rounds) && rounds.every(isRound) ? rounds.filter(([at]) => at > latest) : [];
}
