import { z } from 'zod';
import { assignment, declaredEndpoints, fence, slot } from '../../spec/admin-api/routes.js';

export const STATE_FORMAT = 1;

/** What is stored for a route: the last write that it accepted from a release. */
export const splitRecord = z.object({
  fence,
  holder: z.string(),
  /** The config's `upstream` at the time of the write. If the config says otherwise, it has been edited since. */
  configured: z.array(z.string()),
  stable: slot,
  candidate: slot.extend({ ...assignment, expiresAt: z.number(), endpoints: declaredEndpoints.optional() }).nullable(),
});
export type SplitRecord = z.output<typeof splitRecord>;

export interface StateStore {
  /** Whether other replicas write here too. */
  readonly shared: boolean;
  read(route: string): Promise<SplitRecord | undefined>;
  /** Stores `next` durably. Returns false instead if the stored record is no longer `seen`, as `read` gave it. */
  replace(route: string, seen: SplitRecord | undefined, next: SplitRecord): Promise<boolean>;
  close(): Promise<void>;
}

/** Parses stored JSON. Throws if it is damaged, because starting afresh would silently undo a promotion. */
export function parseStored<Shape extends z.ZodRawShape>(text: string, shape: Shape): z.output<z.ZodObject<Shape>> {
  const data: unknown = JSON.parse(text);
  const { format } = z.looseObject({ format: z.unknown().optional() }).catch({}).parse(data);
  if (format !== STATE_FORMAT) throw new Error(`its format is ${format}, and this version reads ${STATE_FORMAT}`);
  const result = z.object(shape).safeParse(data);
  if (!result.success) throw new Error(`${result.error.issues[0]?.path.join('.')} is damaged`);
  return result.data;
}
