// Guesses route templates such as `/users/{n}` from paths, by telling the words in a path from the ids.

const MAX_GROUPS = 200;
export const MAX_SEGMENTS = 10;
const MAX_NODES = MAX_GROUPS * MAX_SEGMENTS;
/** Past this many different words in one place, new ones are taken for ids. An API has more words at its root. */
export const MAX_WORDS = 20;
export const MAX_ROOT_WORDS = 60;
/** No word has this many digits. */
export const ID_DIGITS = 4;

const OTHER_ROUTES = '(other routes)';

/** Whether a path segment or a key is an id, a token or an address, and not a word. */
export function looksLikeId(text: string): boolean {
  if (text.length > 48 || /^[\d.:-]+$|.@|%40/.test(text)) return true;
  const digits = text.replace(/\D/g, '').length;
  const runs = text.match(/\d+/g)?.length ?? 0;
  return (
    digits >= ID_DIGITS ||
    runs >= 3 ||
    /^[\da-f]{12,}$/i.test(text) ||
    (text.length >= 20 && (text.match(/[A-Z]/g)?.length ?? 0) > text.length / 3)
  );
}

/** Returns the placeholder for a segment that looks like an id, or undefined for a word. */
function placeholderFor(segment: string): string | undefined {
  if (/^\d+$/.test(segment)) return '{n}';
  return looksLikeId(segment) || /[;=]/.test(segment) ? '{id}' : undefined;
}

type SegmentTrie = Map<string, SegmentTrie>;

export class RouteTemplates {
  readonly #declared: { template: string; segments: string[] }[];
  readonly #groups = new Set<string>();
  readonly #root: SegmentTrie = new Map();
  #nodes = 0;

  /** The `declared` templates are tried before any guess. In them, `{name}` stands for any one segment. */
  constructor(declared: string[] = []) {
    this.#declared = declared.map((template) => ({ template, segments: template.split('/').filter(Boolean) }));
  }

  /** Returns the method and the template that a request is grouped under. `path` has no query. */
  templateFor(method: string, path: string): string {
    const segments = path.split('/').filter(Boolean);
    const full = this.#groups.size >= MAX_GROUPS;
    const declared = this.#declared.find(
      (one) =>
        one.segments.length === segments.length &&
        one.segments.every((word, i) => word[0] === '{' || word === segments[i]),
    );
    const group = `${method} ${declared?.template ?? this.#guess(segments, !full)}`;
    if (full && !declared && !this.#groups.has(group)) return `${method} ${OTHER_ROUTES}`;
    this.#groups.add(group);
    return group;
  }

  /** Returns the group of a request. A gRPC call or a GraphQL operation names its own, and no part of that is an id. */
  groupOf({ method, path, operation }: { method: string; path: string; operation?: { path: string } }): string {
    if (!operation) return this.templateFor(method, path);
    const group = `${method} ${operation.path}`.slice(0, 160);
    if (this.#groups.size >= MAX_GROUPS && !this.#groups.has(group)) return `${method} ${OTHER_ROUTES}`;
    this.#groups.add(group);
    return group;
  }

  #guess(segments: string[], learn: boolean): string {
    let node = this.#root;
    const words = segments.slice(0, MAX_SEGMENTS).map((segment) => {
      const crowded = node.size >= (node === this.#root ? MAX_ROOT_WORDS : MAX_WORDS) && !node.has(segment);
      const word = placeholderFor(segment) ?? (crowded ? '{name}' : segment);
      const next = node.get(word) ?? new Map();
      if (learn && !node.has(word) && this.#nodes++ < MAX_NODES) node.set(word, next);
      node = next;
      return word;
    });
    return `/${words.join('/')}${segments.length > MAX_SEGMENTS ? '/…' : ''}`.slice(0, 160);
  }
}
