// Finds the wrong member of a group that is counted as one, such as one key among the noisy keys of `$.quotes.*`, one
// field in `(other fields)`, or one route in `/api/{name}`.
//
// Each member is known only by a hash, and has a score from stable's repeats, as a field has in noise.ts. A member with a
// high score is singled out: it gets a name and counts of its own, and is judged on later replies alone. So a mistake
// here costs only some repeats.
import { repeatEvidence } from './noise.js';
import { RecentMap } from './recent-map.js';

/** This is more than one reply can have, so that a reply does not push out its own members. */
const MAX_MEMBERS = 60_000;
const MAX_SUSPECTS = 5000;
/** A member is worth a repeat once it has differed this often. Random keys never do. */
const MIN_SIGHTINGS = 3;
/** It takes nine repeats that agree to reach this score, and noise does so with a chance of under 1 in 100. */
export const SINGLE_OUT_AT = Math.log(100);
/** From this score on, which takes two repeats that agree, a member's replies count as undecided. */
const DOUBT_AT = 1;
const CLEAR_AT = -1;

export interface Suspect<Owner> {
  owner: Owner;
  score: number;
  /** How many replies have differed in it since it was first suspected, in all and in the present step. */
  sightings: number;
  inStep: number;
}

/** How much a repeat is wanted: for a verdict, only to check on something that is probably noise, or not at all. */
export type RepeatNeed = 'verdict' | 'check' | 'none';

export class Suspects<Owner> {
  /** For each member that is no suspect: its sightings or, once stable has varied in it, its score, which is negative. */
  readonly #others = new RecentMap<number, number>(MAX_MEMBERS);
  readonly #suspects = new Map<number, Suspect<Owner>>();

  startStep(): void {
    for (const suspect of this.#suspects.values()) suspect.inStep = 0;
  }

  /** Counts a reply of the candidate that differed in this member. */
  sight(member: number): void {
    const suspect = this.#suspects.get(member);
    if (suspect) {
      suspect.sightings++;
      suspect.inStep++;
      return;
    }
    const sightings = this.#others.get(member) ?? 0;
    if (sightings >= 0 && sightings < MIN_SIGHTINGS) this.#others.set(member, sightings + 1);
  }

  needOf(member: number): RepeatNeed {
    const suspect = this.#suspects.get(member);
    if (suspect && suspect.score >= SINGLE_OUT_AT) return 'none';
    if (suspect) return suspect.score >= DOUBT_AT ? 'verdict' : 'check';
    return this.#others.get(member) === MIN_SIGHTINGS ? 'check' : 'none';
  }

  /** Counts a repeat, and returns the member's record if it is now doubtful. */
  addRepeat(member: number, varied: boolean, owner: Owner): Suspect<Owner> | undefined {
    // A cleared member keeps its score. If its test began afresh each time, noise would be singled out in the end.
    const score = Math.min(0, this.#others.get(member) ?? 0);
    const suspect = this.#suspects.get(member) ?? { owner, score, sightings: 1, inStep: 1 };
    suspect.score += repeatEvidence({ repeats: 1, varied: Number(varied) });
    if (suspect.score <= CLEAR_AT) {
      this.#suspects.delete(member);
      this.#others.set(member, suspect.score);
      return undefined;
    }
    if (this.#suspects.set(member, suspect).size > MAX_SUSPECTS) this.#dropWeakest();
    return suspect.score >= DOUBT_AT ? suspect : undefined;
  }

  /** Returns the most replies of this step that have differed in one doubtful member for which `isOpen` holds. */
  doubtfulReplies(isOpen: (owner: Owner) => boolean): number {
    let most = 0;
    for (const { owner, score, inStep } of this.#suspects.values()) {
      if (score >= DOUBT_AT && inStep > most && isOpen(owner)) most = inStep;
    }
    return most;
  }

  #dropWeakest(): void {
    const weakestFirst = [...this.#suspects].sort(([, a], [, b]) => a.score - b.score || a.sightings - b.sightings);
    for (const [member] of weakestFirst.slice(0, MAX_SUSPECTS / 2)) this.#suspects.delete(member);
  }
}
