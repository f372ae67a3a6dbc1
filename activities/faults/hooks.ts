import { z } from 'zod';
import { UNIT_MS } from '../../src/common/format.js';
import { duration, expected } from '../../src/spec/parse/values.js';

/** The settings of a fault that the user's own pair of hooks injects and undoes. */
export const hooksSchema = <Hook extends z.ZodType>(hook: Hook) =>
  z.strictObject(
    {
      inject: hook.describe('Causes the fault.'),
      undo: hook.describe('Ends it. It may be called more than once, and when there is no fault.'),
      timeout: duration(100, 10 * UNIT_MS.m)
        .prefault('30s')
        .describe('How long each of the two may take.'),
    },
    expected('a mapping with inject and undo'),
  );
