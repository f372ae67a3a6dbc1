export const UNIT_MS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 } as const;

/** Converts a duration such as `1m30s`. It checks nothing, so the text must have been validated. */
export function toMilliseconds(text: string | 0): number {
  let total = 0;
  for (const [, amount, unit] of String(text).matchAll(/([\d.]+)\s*(ms|s|m|h|d)/g)) {
    total += Number(amount) * UNIT_MS[unit as keyof typeof UNIT_MS];
  }
  return Math.round(total);
}

function unitsOf(ms: number): string[] {
  const parts: string[] = [];
  let rest = ms;
  for (const [unit, size] of Object.entries(UNIT_MS)) {
    if (rest < size) continue;
    if (unit === 's') return [...parts, `${rest / size}s`];
    parts.push(`${Math.floor(rest / size)}${unit}`);
    rest %= size;
  }
  return parts.length > 0 ? parts : ['0s'];
}

/** Formats a measured time, rounded and in its two largest units: `1m30s`. */
export function formatDuration(ms: number): string {
  if (ms < 1) return '0s';
  const rounded = ms < 1000 ? Math.round(ms) : Math.round(ms / 1000) * 1000;
  return unitsOf(rounded).slice(0, 2).join('');
}

/** Formats a configured time exactly, so that it parses back to the same value: `1.5s`, `1d2h30m`. */
export const formatSetting = (ms: number): string => unitsOf(Math.round(ms)).join('');

export const iso = (time: number): string => new Date(time).toISOString();

/** Rounds to significant figures. */
export const toSignificantFigures = (value: number, figures: number): number => Number(value.toPrecision(figures));

const threeFigures = (value: number): number => toSignificantFigures(value, 3);

/** Formats a fraction of 1 as a percentage. */
export const formatShare = (fraction: number): string => `${threeFigures(100 * fraction)}%`;

export const formatLatency = (ms: number): string =>
  ms < 1000 ? `${threeFigures(ms)} ms` : `${threeFigures(ms / 1000)} s`;

export const formatCount = (count: number): string => String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');

export const plural = (count: number, noun: string): string => `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;

/**
 * Makes untrusted text one line of at most `limit` characters, without the control characters that could steer a
 * terminal.
 */
export function oneLine(text: string, limit = 500): string {
  const line = text
    .slice(0, 4 * limit)
    .replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]+/gu, ' ')
    .trim();
  const characters = [...line];
  return characters.length > limit ? `${characters.slice(0, limit - 1).join('')}…` : line;
}
