import { digestOf } from '../downstream/request-key.js';
import { headerIn } from '../http-client/headers.js';
import type { Route } from '../routing/route.js';
import type { Side } from '../routing/side.js';
import type { Lookup } from './rules/directives.js';
import type { Audience } from './rules/partition.js';
import type { Entry, Item, Shelves } from './store.js';

/** Paths have no space, so a prefix of this selects a route, a path, or the paths that begin alike. */
export const prefixOf = (route: string, path: string): string => `${route} ${path}`;

/** The query is hashed, since it may hold a secret and keys can be listed. */
export function keyFor(route: string, host: string | undefined, target: string): string {
  const query = target.indexOf('?');
  const path = query < 0 ? target : target.slice(0, query);
  return `${prefixOf(route, path)} ${digestOf(`${host?.toLowerCase()} ${target.slice(path.length)}`)}`;
}

/** Where the reply to one request is kept. Each version has its own fields, so neither side reads the other's. */
export class Query {
  readonly key: string;
  readonly header: Lookup;
  readonly #base: string;
  readonly #slot: string;
  readonly #release: string | undefined;

  constructor(
    private readonly route: Route,
    readonly side: Side,
    target: string,
    headers: string[],
    audience: Audience,
  ) {
    this.header = (name) => headerIn(headers, name);
    this.key = keyFor(route.config.name, this.header('host'), target);
    this.#slot = side.slot;
    this.#release = side.release;
    this.#base = digestOf(`${side.slot}\n${audience(headers)}`);
  }

  /** False once a release has moved on, when a reply may have come from another version. */
  get isCurrent(): boolean {
    const { side, route } = this;
    return side.slot === this.#slot && (side === route.stable || (route.weight > 0 && side.release === this.#release));
  }

  async find(store: Shelves): Promise<{ field: string; entry?: Entry; passes: boolean }> {
    let field = this.#base;
    let item = await store.lookup(this.key, field);
    if (item?.kind === 'vary') {
      field = this.#fieldBy(item.names);
      item = await store.lookup(this.key, field);
    }
    return {
      field,
      entry: item?.kind === 'reply' && this.#isOurs(item) ? item : undefined,
      passes: item?.kind === 'pass',
    };
  }

  itemsFor(reply: Entry, names: string[]): [string, Item][] {
    const entry = { ...reply, release: this.side === this.route.candidate ? this.#release : undefined };
    if (names.length === 0) return [[this.#base, entry]];
    return [
      [this.#base, { kind: 'vary', names }],
      [this.#fieldBy(names), entry],
    ];
  }

  /** Stable inherits from the release that promoted it, and not from a failed one of the same version. */
  #isOurs({ release }: Entry): boolean {
    return release === undefined ? this.side === this.route.stable : release === this.#release;
  }

  #fieldBy(names: string[]): string {
    return digestOf(JSON.stringify([this.#base, names.map((name) => [name, this.header(name)])]));
  }
}
