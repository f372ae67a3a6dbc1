/** The signal by which a drill's own activity reports to it. */
export const OBSERVED = 'observed';

/** When it began, in epoch ms; how long the slowest of the users' probes took; and a bit for each probe that was down. */
export type Round = [at: number, ms: number, down: number];

export interface Observation {
  rounds: Round[];
  /** Why each probe was last down. */
  details: Record<string, string>;
}

/** How far apart two rounds may be before the time between them counts as unwatched. */
export const gapLimit = (everyMs: number): number => 3000 + 2 * everyMs;

/** `all` is in alphabetical order. */
export const bitsOf = (all: string[], some: string[]): number =>
  all.reduce((bits, name, i) => (some.includes(name) ? bits | (1 << i) : bits), 0);

export const namesOf = (all: string[], bits: number): string[] => all.filter((_, i) => bits & (1 << i));

/** Anything can be typed into the web UI's signal box, and a batch may arrive twice. */
export function newRounds(known: Round[], payload: unknown): Round[] {
  const { rounds } = (payload ?? {}) as Partial<Observation>;
  const isRound = (round: unknown): boolean =>
    Array.isArray(round) && round.length === 3 && round.every(Number.isFinite);
  const latest = known.at(-1)?.[0] ?? 0;
  return Array.isArray(rounds) && rounds.every(isRound) ? rounds.filter(([at]) => at > latest) : [];
}
