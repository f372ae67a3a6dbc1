import { RETRY_DEFAULTS, Retry } from '../../resilience/retry.js';
import type { Policy } from '../../spec/gateway/policies.js';
import { Tally } from '../metrics/request-stats.js';
import type { Upstream } from './upstream.js';

export const SIDES = ['stable', 'candidate'] as const;
export type SideName = (typeof SIDES)[number];

/** One round of turns, with each instance's spread evenly through it. */
function rotationOf(upstreams: Upstream[]): Upstream[] {
  return upstreams
    .flatMap((upstream) =>
      Array.from({ length: upstream.weight }, (_, turn) => ({ upstream, at: (turn + 0.5) / upstream.weight })),
    )
    .sort((a, b) => a.at - b.at)
    .map(({ upstream }) => upstream);
}

/** Instances that take turns. */
export class Rotation {
  upstreams: Upstream[] = [];
  backups: Upstream[] = [];
  /** The instances that take requests now. */
  serving: Upstream[] = [];
  #rotation: Upstream[] = [];
  #turn = 0;

  /** One that follows a failure is another instance if there is one, and takes no turn from the first attempts. */
  next(failed?: Upstream): Upstream {
    if (failed) return this.serving[(this.serving.indexOf(failed) + 1) % this.serving.length] as Upstream;
    this.#turn = (this.#turn + 1) % this.#rotation.length;
    return this.#rotation[this.#turn] as Upstream;
  }

  /** With nothing healthy, all are tried: the checks themselves may be what is wrong. */
  rotate(): void {
    const pools = [this.upstreams, this.backups].map((pool) => pool.filter(({ healthy }) => healthy));
    this.serving = pools.find(({ length }) => length > 0) ?? this.upstreams;
    this.#rotation = rotationOf(this.serving);
  }
}

/** Stable or the candidate: its instances, and what they have served. */
export class Side extends Rotation {
  readonly tally: Tally;
  retry: Retry | undefined;
  /** Its version and instances, which a promotion carries from one side to the other. */
  slot = '';
  /** The release that put them there, if that is the last to have written. */
  release: string | undefined;
  /** Changes whenever what has been learned of its failures no longer holds. */
  identity = '';

  constructor(readonly name: SideName) {
    super();
    this.tally = new Tally(name === 'candidate');
  }

  override rotate(): void {
    super.rotate();
    const onBackup = this.serving.some((upstream) => this.backups.includes(upstream));
    const identity = onBackup ? 'backup' : `${this.slot} ${this.name === 'candidate' ? this.release : ''}`;
    // What an earlier candidate still has open says nothing of this one.
    if (this.name === 'candidate' && identity !== this.identity && this.upstreams.length > 0)
      for (const request of this.tally.open.list()) this.tally.open.delete(request);
    this.identity = identity;
  }
}

/** Each process has a budget of its own, so each gets its share of the spare retries. */
export function retryOf({ retry }: Policy, processes: number): Retry | undefined {
  if (!retry) return undefined;
  const { statuses: _, methods: __, maxBody: ___, spare = RETRY_DEFAULTS.spare, ...rest } = retry;
  return new Retry({ ...rest, spare: Math.ceil(spare / processes) });
}
