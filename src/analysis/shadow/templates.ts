// Guesses route templates such as `/users/{n}` from paths, by telling the words in a path from the ids.
import { segmentFits } from '../../common/endpoints.js';
import { placeholderWithSuffix } from './suffixes.js';

const MAX_GROUPS = 200;
export const MAX_SEGMENTS = 10;
const MAX_NODES = MAX_GROUPS * MAX_SEGMENTS;
/** Past this many different words in one place, new ones are taken for ids. An API has more words at its root. */
export const MAX_WORDS = 20;
export const MAX_ROOT_WORDS = 60;
/** No word has this many digits. */
export const ID_DIGITS = 4;

const MAX_SINGLED_OUT = 50;
const MAX_TEMPLATE_LENGTH = 160;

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

function plainPlaceholderFor(text: string): string | undefined {
  if (/^\d+$/.test(text)) return '{n}';
  return looksLikeId(text) || /[;=]/.test(text) ? '{id}' : undefined;
}

/** Returns the placeholder for a segment that looks like an id, or undefined for a word. */
function placeholderFor(segment: string): string | undefined {
  // What follows a semicolon is a parameter, such as a session id.
  const parameters = segment.indexOf(';');
  if (parameters > 0) return placeholderFor(segment.slice(0, parameters)) ?? '{id}';
  return /[.:_,-]/.test(segment) ? placeholderWithSuffix(segment, plainPlaceholderFor) : plainPlaceholderFor(segment);
}

const joinWords = (words: string[], isCut: boolean): string =>
  `/${words.join('/')}${isCut ? '/…' : ''}`.slice(0, MAX_TEMPLATE_LENGTH);

export interface GroupedRoute {
  /** The method and the template that a request is counted under. */
  route: string;
  /** Set if `route` stands for several routes, for lack of room. It is the name that this one would have by itself. */
  ownRoute?: string;
}

type SegmentTrie = Map<string, SegmentTrie>;

export class RouteTemplates {
  readonly #declared: { template: string; segments: string[] }[];
  readonly #groups = new Set<string>();
  readonly #root: SegmentTrie = new Map();
  readonly #singledOut = new Set<string>();
  #nodes = 0;

  /** The `declared` templates are tried before any guess. In them, `{name}` stands for any one segment. */
  constructor(declared: string[] = []) {
    this.#declared = declared.map((template) => ({ template, segments: template.split('/').filter(Boolean) }));
  }

  /** Returns the method and the template that a request is grouped under. `path` has no query. */
  templateFor(method: string, path: string): string {
    return this.#groupOfPath(method, path).route;
  }

  /** Returns the group of a request. A gRPC call or a GraphQL operation names its own, and no part of that is an id. */
  groupOf({ method, path, operation }: { method: string; path: string; operation?: { path: string } }): GroupedRoute {
    if (!operation) return this.#groupOfPath(method, path);
    const route = `${method} ${operation.path}`.slice(0, MAX_TEMPLATE_LENGTH);
    if (this.#groups.has(route) || this.#singledOut.has(route)) return { route };
    if (this.#groups.size >= MAX_GROUPS) return { route: `${method} ${OTHER_ROUTES}`, ownRoute: route };
    this.#groups.add(route);
    return { route };
  }

  #groupOfPath(method: string, path: string): GroupedRoute {
    const segments = path.split('/').filter(Boolean);
    const declared = this.#declared.find(
      (one) =>
        one.segments.length === segments.length &&
        one.segments.every((word, i) => segmentFits(word, segments[i] ?? '')),
    );
    if (declared) return { route: `${method} ${declared.template}` };

    const isCut = segments.length > MAX_SEGMENTS;
    const words = segments.slice(0, MAX_SEGMENTS).map((segment) => placeholderFor(segment) ?? segment);
    const ownRoute = `${method} ${joinWords(words, isCut)}`;
    if (this.#groups.has(ownRoute) || this.#singledOut.has(ownRoute)) return { route: ownRoute };

    const full = this.#groups.size >= MAX_GROUPS;
    const route = `${method} ${joinWords(this.#generalise(words, !full), isCut)}`;
    if (full && !this.#groups.has(route)) return { route: `${method} ${OTHER_ROUTES}`, ownRoute };
    this.#groups.add(route);
    return route === ownRoute ? { route } : { route, ownRoute };
  }

  /** Counts a route by itself from now on, if there is room. */
  singleOut(ownRoute: string): void {
    if (this.#singledOut.size < MAX_SINGLED_OUT) this.#singledOut.add(ownRoute);
  }

  /** Replaces each word whose place in the path is crowded with `{name}`. */
  #generalise(words: string[], learn: boolean): string[] {
    let node = this.#root;
    return words.map((own) => {
      const crowded = node.size >= (node === this.#root ? MAX_ROOT_WORDS : MAX_WORDS) && !node.has(own);
      const word = crowded && own[0] !== '{' ? '{name}' : own;
      const next = node.get(word) ?? new Map();
      if (learn && !node.has(word) && this.#nodes++ < MAX_NODES) node.set(word, next);
      node = next;
      return word;
    });
  }
}
