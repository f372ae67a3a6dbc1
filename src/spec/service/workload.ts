import { z } from 'zod';
import type { WORKLOADS } from '../../../activities/workloads/index.js';
import { UNIT_MS } from '../../common/format.js';
import type { SpecRegistry } from '../adapters/declarations.js';
import { duration, exactlyOne, expected, listInWords } from '../parse/values.js';

export const workloadSchema = ({ workloads }: SpecRegistry) =>
  z
    .strictObject(
      {
        ...workloads.shape<(typeof WORKLOADS)[number]>(),
        timeout: duration(1000, UNIT_MS.d)
          .prefault('10m')
          .describe('How long, in all, the candidate may be short of ready instances in one step.'),
      },
      expected(`a mapping with ${listInWords(workloads.keys, 'or')}`),
    )
    .superRefine(exactlyOne(...workloads.keys));

export type WorkloadSettings = z.output<ReturnType<typeof workloadSchema>>;
