import { test as base, inject } from 'vitest';
import { createWorld } from './world.mjs';

export { actions, HOLDING, ONE_STEP, weightsSet } from './world.mjs';

/** Defines a test whose body gets `world(options)`, on the shared Temporal. Scenarios mostly wait, so they run concurrently. */
export const scenario = (name, body) =>
  base.concurrent(name, (context) => {
    const world = (options) => createWorld(context, options?.temporal ?? inject('temporal'), options);
    return body({ world, context, expect: context.expect });
  });
