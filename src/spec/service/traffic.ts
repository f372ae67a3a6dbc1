import { z } from 'zod';
import type { ROUTERS } from '../../../activities/traffic/index.js';
import type { SpecRegistry } from '../adapters/declarations.js';
import { exactlyOne, expected, listInWords } from '../parse/values.js';

export const trafficSchema = ({ routers }: SpecRegistry) =>
  z
    .strictObject(
      routers.shape<(typeof ROUTERS)[number]>(),
      expected(`a mapping with ${listInWords(routers.keys, 'or')}`),
    )
    .superRefine(exactlyOne(...routers.keys));

export type Traffic = z.output<ReturnType<typeof trafficSchema>>;
