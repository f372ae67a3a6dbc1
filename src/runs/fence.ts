interface Rank {
  epoch: number;
  sequence: number;
}

export const compareFences = (a: Rank, b: Rank): number => a.epoch - b.epoch || a.sequence - b.sequence;
