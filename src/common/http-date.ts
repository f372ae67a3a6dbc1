const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const TIME = '(?<time>\\d\\d:\\d\\d:\\d\\d)';
const FORMS = [
  `[a-z]{3}, (?<day>\\d\\d) (?<month>[a-z]{3}) (?<year>\\d{4}) ${TIME} GMT`,
  `[a-z]{6,9}, (?<day>\\d\\d)-(?<month>[a-z]{3})-(?<year>\\d\\d) ${TIME} GMT`,
  `[a-z]{3} (?<month>[a-z]{3}) (?<day>[ \\d]\\d) ${TIME} (?<year>\\d{4})`,
].map((form) => new RegExp(`^${form}$`, 'i'));

/** Parses HTTP's three date formats into epoch milliseconds. `Date.parse` would also accept "0" and "never 1". */
export function parseHttpDate(text: string | undefined, now: number): number | undefined {
  const parts = text && FORMS.map((form) => form.exec(text)?.groups).find(Boolean);
  const month = parts ? MONTHS.indexOf(String(parts.month).toLowerCase()) : -1;
  if (!parts || month < 0) return undefined;
  // A two-digit year means the latest such year that is at most 50 years ahead.
  const latest = new Date(now).getUTCFullYear() + 50;
  const year = parts.year?.length === 2 ? latest - ((latest - Number(parts.year)) % 100) : Number(parts.year);
  return Date.UTC(year, month, Number(parts.day), ...String(parts.time).split(':').map(Number));
}

/** Returns the wait that a Retry-After header asks for. */
export function retryAfterMs(text: string | undefined, now: number): number | undefined {
  if (text && /^\d+$/.test(text)) return 1000 * Number(text);
  const time = parseHttpDate(text, now);
  return time === undefined ? undefined : Math.max(0, time - now);
}
