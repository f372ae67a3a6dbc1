import type { z } from 'zod';
import { failure } from '../../failures.js';
import type { KubernetesObject } from './api.js';

/** The annotation in which Slipway keeps its record of a route or of a slot. */
export const STATE_ANNOTATION = 'slipway/state';

export function recordOn<T>({ metadata }: KubernetesObject, schema: z.ZodType<T>): T | undefined {
  const text = metadata.annotations?.[STATE_ANNOTATION];
  try {
    return text === undefined ? undefined : schema.parse(JSON.parse(text));
  } catch {
    throw failure(
      'badInput',
      `the annotation ${STATE_ANNOTATION} of ${metadata.name} is damaged, or of a later version`,
    );
  }
}
