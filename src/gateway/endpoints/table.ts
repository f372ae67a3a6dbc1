import { MAX_SEGMENTS } from '../../analysis/shadow/templates.js';
import { ANY_METHOD, type Declaration, DeclaredEndpoints, declaredName } from '../../common/declared-endpoints.js';
import { MAX_ENDPOINTS, OTHER_ENDPOINTS, PROBE_HEADER, probeEndpoint } from '../../common/endpoints.js';
import type { Errand } from '../proxy/upstream-request.js';
import { PathIndex } from './path-index.js';
import { segmentsOf, templateOf } from './segments.js';
import { ANY_WORD, Vocabulary } from './vocabulary.js';
import { type Waiting, WaitingList } from './waiting-list.js';

const MAX_PATH_LENGTH = 160;
const USUAL_METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']);
/** An endpoint's score is its requests, where one that failed counts as this many. */
const FAILURE_SCORE = 25;
/** A word among many is an endpoint of its own once it has this score, and this share of the score of the others. */
const DISTINCT = { score: 10, share: 0.02 };
/** Probes may have this share of the places. */
const PROBE_SHARE = 0.25;

export type Asked = Pick<Errand, 'method' | 'path' | 'request'>;

export interface TableSettings {
  limit: number;
  patterns: string[];
  templates: string[];
}

interface Entry {
  name: string;
  score: number;
  isProbe: boolean;
  /** The names that it would have if one of its words were data. */
  generals: string[];
}

/** A request whose path has been templated. */
interface Templated {
  method: string;
  words: string[];
  /** How many of the words are declared. */
  fixed: number;
  /** Its name with every word kept. */
  exact: string;
  /** Whether its reply shows that there is such an endpoint. */
  exists: boolean;
}

const nameOf = (method: string, words: string[]): string => `${method} /${words.join('/')}`;

export const isNotFound = (status: number): boolean => status === 404 || status === 405;

/** The declared segments, and then the template of each other one. A long path ends in `*`. */
function wordsOf(segments: string[], declared: Declaration | undefined): string[] {
  const words = declared ? [...declared.segments] : [];
  if (declared && !declared.namesRest) return declared.isPrefix ? [...words, '*'] : words;
  for (let i = words.length, length = 0; i < segments.length; i++) {
    const word = templateOf(segments[i] as string);
    length += word.length + 1;
    if (i >= MAX_SEGMENTS || length > MAX_PATH_LENGTH) return [...words, '*'];
    words.push(word);
  }
  return words;
}

/** Names the endpoints of one release. Both sides ask the same table, so they have the same names. */
export class EndpointTable {
  /** How many endpoints have lost their place. */
  evictions = 0;
  readonly declared: DeclaredEndpoints;
  readonly #limit: number;
  readonly #entries = new Map<string, Entry>();
  /** The names of the spec's patterns. They are outside the limit, and never lose their place. */
  readonly #reserved = new Set([OTHER_ENDPOINTS, probeEndpoint(OTHER_ENDPOINTS)]);
  readonly #vocabulary = new Vocabulary();
  readonly #waiting = new WaitingList();
  /** The entries that users' requests have reached by their own words. Declared paths take the longer way. */
  readonly #index: PathIndex<Entry> | undefined;
  #probes = 0;

  constructor({ limit, patterns, templates }: TableSettings) {
    this.#limit = limit;
    this.declared = new DeclaredEndpoints(patterns, templates);
    this.#index = patterns.length + templates.length === 0 ? new PathIndex() : undefined;
  }

  has(name: string): boolean {
    return this.#entries.has(name) || this.#reserved.has(name);
  }

  /** The name to count a request under. A `status` of 0 is for one that has stalled. */
  resolve({ method, path, request }: Asked, status: number, onCandidate: boolean): string {
    const isProbe = request.headers[PROBE_HEADER] !== undefined;
    const score = status === 0 || status >= 500 || (onCandidate && isNotFound(status)) ? FAILURE_SCORE : 1;
    const known = isProbe ? undefined : this.#index?.find(method, path);
    if (known) {
      known.score += score;
      return known.name;
    }

    const segments = segmentsOf(path);
    const declared = this.declared.find(method, segments);
    if (declared?.isPattern && !declared.namesRest) return this.#reserve(method, declared, isProbe);

    const words = wordsOf(segments, declared);
    // A template says that its path exists, though not for which methods.
    const exists =
      !isNotFound(status) || (status === 404 && declared?.namesRest === false && USUAL_METHODS.has(method));
    const fixed = declared?.segments.length ?? 0;
    const exact = nameOf(method, words);
    const own = isProbe ? undefined : this.#credit(exact, score);
    if (own) this.#index?.add(method, words, own);
    const name = isProbe
      ? this.#nameProbe({ method, words, fixed, exact, exists })
      : (own?.name ?? this.#nameNew({ method, words, fixed, exact, exists }, score));
    if (name) return name;
    if (declared?.isPattern) return this.#reserve(method, declared, isProbe);
    return isProbe ? probeEndpoint(OTHER_ENDPOINTS) : OTHER_ENDPOINTS;
  }

  /** The name that takes over the requests of an endpoint that has lost its place. */
  successorOf(name: string): string {
    const successor = this.declared.overflowOf(name);
    this.#reserved.add(successor);
    return successor;
  }

  #reserve(method: string, declared: Declaration, isProbe: boolean): string {
    const named = (as: string): string =>
      isProbe ? probeEndpoint(declaredName(as, declared)) : declaredName(as, declared);
    const own = named(method);
    if (this.#reserved.has(own)) return own;
    const hasRoom = USUAL_METHODS.has(method) && this.#reserved.size < MAX_ENDPOINTS / 2;
    const name = declared.hasMethod || hasRoom ? own : named(ANY_METHOD);
    this.#reserved.add(name);
    return name;
  }

  #credit(name: string, score: number): Entry | undefined {
    const entry = this.#entries.get(name);
    if (entry) entry.score += score;
    return entry;
  }

  /** A probe teaches the table nothing and takes no place from another endpoint, since anyone can send its header. */
  #nameProbe({ method, words, fixed, exact, exists }: Templated): string | undefined {
    if (this.#entries.has(probeEndpoint(exact))) return probeEndpoint(exact);
    const plain = this.#entries.has(exact)
      ? exact
      : nameOf(method, this.#vocabulary.generalise(method, words, fixed, false));
    const name = probeEndpoint(plain);
    if (this.#entries.has(name)) return name;
    const hasRoom = this.#entries.size < this.#limit && this.#probes < PROBE_SHARE * this.#limit;
    if (!hasRoom || !(exists || this.#entries.has(plain))) return undefined;
    this.#probes++;
    this.#entries.set(name, { name, score: 0, isProbe: true, generals: [] });
    return name;
  }

  #nameNew({ method, words, fixed, exact, exists }: Templated, score: number): string | undefined {
    const generalWords = this.#vocabulary.generalise(method, words, fixed, exists);
    const general = nameOf(method, generalWords);
    const isKnown = (name: string): boolean => exists || this.#waiting.has(name);
    const rest = general === exact ? undefined : this.#credit(general, score);
    if (!rest) {
      if (!isKnown(general)) return undefined;
      return this.#admit(method, generalWords, fixed, this.#waiting.note(general, score));
    }
    if (!isKnown(exact)) return rest.name;
    const waiting = this.#waiting.note(exact, score, rest.score - score);
    const isDistinct =
      waiting.requests > 1 &&
      waiting.score >= Math.max(DISTINCT.score, DISTINCT.share * (rest.score - waiting.generalScore));
    const name = isDistinct ? this.#admit(method, words, fixed, waiting) : undefined;
    return name ?? (this.#entries.has(general) ? general : undefined);
  }

  #admit(method: string, words: string[], fixed: number, waiting: Waiting): string | undefined {
    const isFull = this.#entries.size >= this.#limit;
    if (isFull && (waiting.requests < 2 || waiting.score < waiting.asksAt)) return undefined;
    // Doubling keeps the search for a place rare, however many requests an endpoint without one has.
    waiting.asksAt = 2 * waiting.score;
    const name = nameOf(method, words);
    const generals = words.flatMap((word, i) =>
      i < fixed || word[0] === '{' ? [] : nameOf(method, words.with(i, ANY_WORD)),
    );
    const entry = { name, score: waiting.score, isProbe: false, generals };
    if (isFull && !this.#evictFor(entry)) return undefined;
    this.#waiting.delete(name);
    this.#entries.set(name, entry);
    return name;
  }

  /** A rare word in a place that turned out to hold data is worth less than any endpoint that has had a request. */
  #worthOf({ score, generals }: Entry): number {
    const share = score / Math.max(1, ...generals.map((name) => this.#entries.get(name)?.score ?? 0));
    return share < DISTINCT.share ? share : score;
  }

  #evictFor(newcomer: Entry): boolean {
    let [least, worth]: [Entry | undefined, number] = [undefined, this.#worthOf(newcomer)];
    for (const entry of this.#entries.values()) {
      const own = this.#worthOf(entry);
      if (own < worth) [least, worth] = [entry, own];
    }
    if (!least) return false;
    this.#entries.delete(least.name);
    this.#index?.clear();
    this.evictions++;
    if (least.isProbe) this.#probes--;
    // It stays known, so that a candidate's 404s on it can bring it back.
    else this.#waiting.note(least.name, 0);
    return true;
  }
}
