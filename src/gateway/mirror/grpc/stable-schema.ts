import { messageOf } from '../../../common/errors.js';
import { UNIT_MS } from '../../../common/format.js';
import type { SchemaContext } from '../types.js';
import type { LoadedSchema } from './load-schema.js';

const RETRY_MS = { first: 500, most: 30_000 };
/** A schema is read again this often, since stable may be replaced behind the same URL without the gateway's knowing. */
const REFRESH_MS = 5 * UNIT_MS.m;

/** Keeps stable's schema up to date while it is being used. It loads in the background, so no call waits for it. */
export class StableSchema {
  #loaded: LoadedSchema | undefined;
  #loading: Promise<void> | undefined;
  #source: { versionKey: string; descriptorSet: string | undefined } | undefined;
  #dueAt = 0;
  #failures = 0;

  constructor(
    private readonly context: SchemaContext,
    private readonly headers: Record<string, unknown>,
    private readonly onLoaded: (loaded: LoadedSchema) => void = () => undefined,
  ) {}

  /** Returns the schema or why there is none, or undefined until the first answer about the present stable. */
  current(): LoadedSchema | undefined {
    const { versionKey } = this.context.stable;
    const descriptorSet = this.context.descriptorSet?.();
    if (versionKey !== this.#source?.versionKey || descriptorSet !== this.#source.descriptorSet) {
      // A method that had no side effects in one version may have them in the next.
      this.#source = { versionKey, descriptorSet };
      this.#loaded = undefined;
      this.#failures = 0;
      this.#loading = this.#load();
    } else if (performance.now() >= this.#dueAt) this.#loading = this.#load();
    return this.#loaded;
  }

  /** Waits for the first answer. */
  async settled(): Promise<LoadedSchema> {
    while (!this.current()) await this.#loading;
    return this.#loaded as LoadedSchema;
  }

  async #load(): Promise<void> {
    const source = this.#source;
    this.#dueAt = Infinity;
    const loaded = await import('./load-schema.js')
      .then(({ loadSchema }) => loadSchema(this.context, this.headers))
      .catch((error: unknown): LoadedSchema => ({ problem: messageOf(error), isRefused: false }));
    if (source !== this.#source) return;
    this.#failures = loaded.methods ? 0 : this.#failures + 1;
    const retryMs = Math.min(RETRY_MS.most, RETRY_MS.first * 2 ** (this.#failures - 1));
    this.#dueAt = performance.now() + (loaded.methods ? REFRESH_MS : retryMs);
    // A refresh that fails keeps what was known.
    if (!loaded.methods && !loaded.isRefused && (this.#loaded?.methods || this.#loaded?.isRefused)) return;
    this.#loaded = loaded;
    this.onLoaded(loaded);
  }
}
