// Separates an id from what follows it in the same path segment, such as the format in `7.json` or the verb in `7:cancel`.

/** Only known formats are kept in a name, since any other text after a dot may be part of the id. */
const FORMATS = [
  'json|jsonld|jsonp|geojson|ndjson|xml|rss|atom|ya?ml|csv|tsv|txt|md|ics|vcf|pbf|mvt|diff|patch|turbo_stream',
  'html?|php|aspx?|jsp|m?js|css|map|wasm|woff2?|ttf',
  'png|jpe?g|gif|webp|avif|svg|ico|tiff?|mp[34]|m4[as]|m3u8|mpd|ts|webm|ogg|wav|vtt',
  'pdf|docx?|xlsx?|pptx?|epub|zip|tar|tgz|gz|bz2|xz|zst|br|bin',
].join('|');
const EXTENSION = new RegExp(`(?:\\.(?:${FORMATS})){1,2}$`, 'i');
/** Matches a custom method, as Google's API style writes it. */
const VERB = /:[a-z]{3,12}(?:[A-Z][a-z]{1,12}){0,3}$/;
/** Matches a number that leads a slug, as in `7-blue-kettle`, or a list of numbers. */
const LEADING_NUMBER = /^\d+[-_,]./;
/** Matches a numbered file's name, such as `page-7` or `thumb_7`. */
const TRAILING_NUMBER = /[-_]\d+$/;

/**
 * Returns the placeholder for a segment, such as `{n}` or `{n}.json`, or undefined for a word. `placeholderFor` does the
 * same for text that has no suffix.
 */
export function placeholderWithSuffix(
  segment: string,
  placeholderFor: (text: string) => string | undefined,
): string | undefined {
  const extension = EXTENSION.exec(segment)?.[0];
  const suffix = extension ?? VERB.exec(segment)?.[0] ?? '';
  const stem = segment.slice(0, segment.length - suffix.length);
  if (stem === '') return placeholderFor(segment);
  const isNumbered = LEADING_NUMBER.test(stem) || (extension !== undefined && TRAILING_NUMBER.test(stem));
  const placeholder = isNumbered ? '{id}' : placeholderFor(stem);
  // A suffix that is joined to a word is not vouched for, so the segment is then judged as a whole.
  if (!placeholder) return suffix && !extension ? placeholderFor(segment) : undefined;
  return placeholder + (extension?.toLowerCase() ?? suffix);
}
