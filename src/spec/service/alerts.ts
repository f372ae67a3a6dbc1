import { z } from 'zod';
import type { ALERT_SOURCES } from '../../../activities/alerts/index.js';
import type { METRICS_PROVIDERS } from '../../../activities/metrics/index.js';
import { UNIT_MS } from '../../common/format.js';
import type { SpecRegistry } from '../adapters/declarations.js';
import { duration, expected, listInWords } from '../parse/values.js';

type BuiltIn = (typeof ALERT_SOURCES)[number] | NonNullable<(typeof METRICS_PROVIDERS)[number]['alerts']>;

export function alertsSchema({ alertSources }: SpecRegistry) {
  const choices = listInWords(alertSources.keys, 'or');
  return z
    .strictObject(
      {
        ...alertSources.shape<BuiltIn>(),
        wait: duration(0, UNIT_MS.d)
          .prefault('10m')
          .describe('How long a release waits to start while an alert fires.'),
      },
      expected(`a mapping with ${choices}`),
    )
    .refine((settings) => alertSources.known(settings).length > 0, `needs ${choices}`);
}

export type AlertSettings = z.output<ReturnType<typeof alertsSchema>>;
