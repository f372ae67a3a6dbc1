import type { IncomingMessage } from 'node:http';
import { ANY_METHOD, type Declaration, DeclaredEndpoints, declaredName } from '../../common/declared-endpoints.js';
import { MAX_ENDPOINTS, OTHER_ENDPOINTS, PROBE_HEADER, probeEndpoint } from '../../common/endpoints.js';
import { type CountedStatus, isServerError } from '../../common/statuses.js';
import { MAX_SEGMENTS } from '../shadow/templates.js';
import { PathIndex } from './path-index.js';
import { splitPath, templateOf } from './segments.js';
import { ANY_WORD, Vocabulary } from './vocabulary.js';
import { type WaitingEndpoint, WaitingList } from './waiting-list.js';

const MAX_PATH_LENGTH = 160;
const USUAL_METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']);
/** An endpoint's score is its number of requests, where a failed request counts as this many. */
const FAILURE_SCORE = 25;
/**
 * A word that `{name}` covers becomes an endpoint of its own once it has this score, and this share of the score of the
 * other words there.
 */
const DISTINCT = { score: 10, share: 0.02 };
/** Probes may take this share of the table's entries. */
const PROBE_SHARE = 0.25;

/** The parts of a request that decide its endpoint. */
export interface RequestToName {
  readonly method: string;
  readonly path: string;
  readonly incoming: Pick<IncomingMessage, 'headers'>;
  /** A gRPC call or a GraphQL operation, which names its own endpoint. */
  readonly operation?: { readonly path: string };
}

export interface TableSettings {
  limit: number;
  patterns: string[];
  templates: string[];
}

interface TableEntry {
  name: string;
  score: number;
  isProbe: boolean;
  /** The names that the endpoint would have with one of its words replaced by `{name}`. */
  generalNames: string[];
}

interface TemplatedRequest {
  method: string;
  words: string[];
  /** How many of the leading words are declared in the spec. */
  fixed: number;
  /** The endpoint's name with no word replaced by `{name}`. */
  exact: string;
  /** Whether the reply shows that there is such an endpoint. */
  exists: boolean;
}

const nameOf = (method: string, words: string[]): string => `${method} /${words.join('/')}`;

/** gRPC's code 12 is UNIMPLEMENTED. */
export const isNoSuchEndpoint = (status: CountedStatus): boolean =>
  status === 404 || status === 405 || status === 'grpc 12';

/**
 * Returns the declared segments, followed by each other segment: its template, or with `isLiteral` its own text. A long
 * path is cut short with `*`.
 */
function wordsOf(segments: string[], declared: Declaration | undefined, isLiteral: boolean): string[] {
  const words = declared ? [...declared.segments] : [];
  if (declared && !declared.namesRest) return declared.isPrefix ? [...words, '*'] : words;
  for (let i = words.length, length = 0; i < segments.length; i++) {
    const word = isLiteral ? (segments[i] as string) : templateOf(segments[i] as string);
    length += word.length + 1;
    if (i >= MAX_SEGMENTS || length > MAX_PATH_LENGTH) return [...words, '*'];
    words.push(word);
  }
  return words;
}

/**
 * Names the endpoints of one release, such as `GET /items/{n}`, and keeps their number within a limit by evicting the
 * least used. Both sides use the same table, so they have the same names.
 */
export class EndpointTable {
  /** How many endpoints have been evicted. */
  evictions = 0;
  readonly declared: DeclaredEndpoints;
  readonly #limit: number;
  readonly #entries = new Map<string, TableEntry>();
  /** The names that the spec's patterns give. They do not count towards the limit, and are never evicted. */
  readonly #reserved = new Set([OTHER_ENDPOINTS, probeEndpoint(OTHER_ENDPOINTS)]);
  readonly #vocabulary = new Vocabulary();
  readonly #waiting = new WaitingList();
  /** A fast path to the entries that requests have matched exactly. It is not used if the spec declares any paths. */
  readonly #index: PathIndex<TableEntry> | undefined;
  #probes = 0;

  constructor({ limit, patterns, templates }: TableSettings) {
    this.#limit = limit;
    this.declared = new DeclaredEndpoints(patterns, templates);
    this.#index = patterns.length + templates.length === 0 ? new PathIndex() : undefined;
  }

  has(name: string): boolean {
    return this.#entries.has(name) || this.#reserved.has(name);
  }

  /** Returns the name to count a request under. A `status` of 0 stands for a request that has stalled. */
  resolve(request: RequestToName, status: CountedStatus, onCandidate: boolean): string {
    const { method, incoming, operation } = request;
    const { path } = operation ?? request;
    const isProbe = incoming.headers[PROBE_HEADER] !== undefined;
    const score =
      status === 0 || isServerError(status) || (onCandidate && isNoSuchEndpoint(status)) ? FAILURE_SCORE : 1;
    let known: TableEntry | undefined;
    if (!isProbe && this.#index)
      known = operation ? this.#entries.get(`${method} ${path}`) : this.#index.find(method, path);
    if (known) {
      known.score += score;
      return known.name;
    }

    const segments = splitPath(path);
    const declared = this.declared.find(method, segments) ?? this.#patternOfService(request);
    if (declared?.isPattern && !declared.namesRest) return this.#reserve(method, declared, isProbe);

    const words = wordsOf(segments, declared, operation !== undefined);
    // A template says that its path exists, though not for which methods.
    const exists =
      !isNoSuchEndpoint(status) || (status === 404 && declared?.namesRest === false && USUAL_METHODS.has(method));
    const fixed = operation ? words.length : (declared?.segments.length ?? 0);
    const exact = nameOf(method, words);
    const own = isProbe ? undefined : this.#addScore(exact, score);
    if (own && !operation) this.#index?.add(method, words, own);
    const name = isProbe
      ? this.#nameProbe({ method, words, fixed, exact, exists })
      : (own?.name ?? this.#nameNew({ method, words, fixed, exact, exists }, score));
    if (name) return name;
    if (declared?.isPattern) return this.#reserve(method, declared, isProbe);
    return isProbe ? probeEndpoint(OTHER_ENDPOINTS) : OTHER_ENDPOINTS;
  }

  /** Returns the name that takes over the counts of an evicted endpoint. */
  successorOf(name: string): string {
    const successor = this.declared.overflowOf(name);
    this.#reserved.add(successor);
    return successor;
  }

  /** Returns a pattern such as `POST /graphql`, which makes one endpoint of the operations that no other matches. */
  #patternOfService({ method, path, operation }: RequestToName): Declaration | undefined {
    const declared = operation && this.declared.find(method, splitPath(path));
    return declared?.isPattern && !declared.namesRest ? declared : undefined;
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

  #addScore(name: string, score: number): TableEntry | undefined {
    const entry = this.#entries.get(name);
    if (entry) entry.score += score;
    return entry;
  }

  /** Names a probe's endpoint. Anyone can send the probe header, so a probe teaches no word and evicts no entry. */
  #nameProbe({ method, words, fixed, exact, exists }: TemplatedRequest): string | undefined {
    if (this.#entries.has(probeEndpoint(exact))) return probeEndpoint(exact);
    const plain = this.#entries.has(exact)
      ? exact
      : nameOf(method, this.#vocabulary.generalise(method, words, fixed, false));
    const name = probeEndpoint(plain);
    if (this.#entries.has(name)) return name;
    const hasRoom = this.#entries.size < this.#limit && this.#probes < PROBE_SHARE * this.#limit;
    if (!hasRoom || !(exists || this.#entries.has(plain))) return undefined;
    this.#probes++;
    this.#entries.set(name, { name, score: 0, isProbe: true, generalNames: [] });
    return name;
  }

  /** Names a request that matches no entry exactly. Returns undefined if the table gives it no entry. */
  #nameNew({ method, words, fixed, exact, exists }: TemplatedRequest, score: number): string | undefined {
    const generalWords = this.#vocabulary.generalise(method, words, fixed, exists);
    const general = nameOf(method, generalWords);
    const isKnown = (name: string): boolean => exists || this.#waiting.has(name);
    const generalEntry = general === exact ? undefined : this.#addScore(general, score);
    if (!generalEntry) {
      if (!isKnown(general)) return undefined;
      return this.#admit(method, generalWords, fixed, this.#waiting.addRequest(general, score));
    }
    if (!isKnown(exact)) return generalEntry.name;
    const waiting = this.#waiting.addRequest(exact, score, generalEntry.score - score);
    const isDistinct =
      waiting.requests > 1 &&
      waiting.score >= Math.max(DISTINCT.score, DISTINCT.share * (generalEntry.score - waiting.generalScore));
    const name = isDistinct ? this.#admit(method, words, fixed, waiting) : undefined;
    return name ?? (this.#entries.has(general) ? general : undefined);
  }

  /** Adds an endpoint to the table and returns its name, or returns undefined if no room can be made for it. */
  #admit(method: string, words: string[], fixed: number, waiting: WaitingEndpoint): string | undefined {
    const isFull = this.#entries.size >= this.#limit;
    if (isFull && (waiting.requests < 2 || waiting.score < waiting.nextTryScore)) return undefined;
    // Doubling keeps the search for an entry to evict rare, however many requests a waiting endpoint has.
    waiting.nextTryScore = 2 * waiting.score;
    const name = nameOf(method, words);
    const generalNames = words.flatMap((word, i) =>
      i < fixed || word[0] === '{' ? [] : nameOf(method, words.with(i, ANY_WORD)),
    );
    const entry = { name, score: waiting.score, isProbe: false, generalNames };
    if (isFull && !this.#evictFor(entry)) return undefined;
    this.#waiting.delete(name);
    this.#entries.set(name, entry);
    return name;
  }

  /**
   * Ranks entries for eviction. A rare word at a position that turned out to hold data ranks below any endpoint that
   * has had a request.
   */
  #valueOf({ score, generalNames }: TableEntry): number {
    const share = score / Math.max(1, ...generalNames.map((name) => this.#entries.get(name)?.score ?? 0));
    return share < DISTINCT.share ? share : score;
  }

  #evictFor(newcomer: TableEntry): boolean {
    let least: TableEntry | undefined;
    let leastValue = this.#valueOf(newcomer);
    for (const entry of this.#entries.values()) {
      const value = this.#valueOf(entry);
      if (value < leastValue) {
        least = entry;
        leastValue = value;
      }
    }
    if (!least) return false;
    this.#entries.delete(least.name);
    this.#index?.clear();
    this.evictions++;
    // An evicted endpoint goes on the waiting list, so that a candidate's 404s on it can bring it back.
    if (least.isProbe) this.#probes--;
    else this.#waiting.addRequest(least.name, 0);
    return true;
  }
}
