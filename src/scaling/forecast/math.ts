// A workflow runs in a `vm` context, where each read of a global such as `Math` is a slow call into the host.
// Reading them once, here, makes learning several times faster there.
export const { abs, asinh, ceil, floor, log, max, min, round, sinh, sqrt } = Math;

/** Stands for a value that is not known. */
export const GAP = Number.NaN;
export const isGap: (value: number | undefined) => boolean = Number.isNaN;
export const INFINITY = Number.POSITIVE_INFINITY;
