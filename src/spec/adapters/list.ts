import type { z } from 'zod';
import { refuse } from '../../common/errors.js';
import { listInWords } from '../parse/values.js';
import type { Declaration } from './declarations.js';

/** The zod shape that has an optional key for each of these adapters. */
export type ShapeOf<Adapter extends { key: string; schema: z.ZodType }> = {
  [One in Adapter as [One['schema']] extends [never] ? never : One['key']]: z.ZodOptional<One['schema']>;
};

/** An adapter that a section of a spec selects, with what the section has under its key. */
export interface Selected<Adapter> {
  adapter: Adapter;
  settings: unknown;
}

export interface AdapterKind {
  /** What messages call one of its adapters, such as "router". */
  noun: string;
  /** The keys that the spec's section has beside the adapters' keys. No adapter may take one. */
  commonKeys: readonly string[];
}

/** Returns what a section of a spec or a plan has under an adapter's key. */
export const settingsIn = (section: object | undefined, key: string): unknown =>
  (section as Record<string, unknown> | undefined)?.[key];

/** The adapters of one kind, in the order in which schemas and messages name them. */
export class AdapterList<Adapter extends Declaration> {
  readonly keys: string[];

  /** `onMissing` throws the error for a key that no adapter has. */
  constructor(
    private readonly kind: AdapterKind,
    readonly adapters: readonly Adapter[],
    private readonly onMissing: (what: string) => never,
  ) {
    this.keys = adapters.map(({ key }) => key);
    for (const [i, key] of this.keys.entries()) {
      if (kind.commonKeys.includes(key))
        refuse(`a ${kind.noun} cannot have the key "${key}", which is a setting of its section`);
      if (this.keys.indexOf(key) < i) refuse(`more than one ${kind.noun} has the key "${key}"`);
    }
  }

  /**
   * The adapters' part of their section's schema. `BuiltIn` gives the static type, which can know only the built-in
   * adapters.
   */
  shape<BuiltIn extends { key: string; schema: z.ZodType }>(): ShapeOf<BuiltIn> {
    const entries = this.adapters.map(({ key, schema, description }) => [key, schema.optional().describe(description)]);
    return Object.fromEntries(entries) as ShapeOf<BuiltIn>;
  }

  /** Returns the adapters of this list that a section selects, and passes over any other key. */
  known(section: object | undefined): Selected<Adapter>[] {
    return this.adapters
      .map((adapter) => ({ adapter, settings: settingsIn(section, adapter.key) }))
      .filter(({ settings }) => settings !== undefined);
  }

  /** Returns every adapter that a section selects. Throws if it selects one that is not in this list. */
  all(section: object | undefined): Selected<Adapter>[] {
    const isKnown = (key: string): boolean => this.keys.includes(key) || this.kind.commonKeys.includes(key);
    const unknown = Object.entries(section ?? {}).find(([key, value]) => value !== undefined && !isKnown(key));
    if (unknown) this.onMissing(`${this.kind.noun} "${unknown[0]}" (it has ${listInWords(this.keys, 'and')})`);
    return this.known(section);
  }

  /** Returns the adapter of a section that selects exactly one. Throws if that one is not in this list. */
  one(section: object | undefined): Selected<Adapter> {
    const [selected] = this.known(section);
    return selected ?? this.all(section)[0] ?? refuse(`the plan names no ${this.kind.noun}`);
  }
}
