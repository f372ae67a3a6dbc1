import type { PrometheusSettings } from '../../src/spec/service/metrics.js';
import type { Http } from '../clients/http.js';
import { failure } from '../failures.js';
import { prometheusApi } from '../metrics/prometheus/api.js';
import { queryRange } from '../metrics/prometheus/range.js';
import type { LoadSource } from './source.js';

export function prometheusLoad(settings: PrometheusSettings, query: string, http: Http): LoadSource {
  const api = prometheusApi(settings, http);
  return {
    async read() {
      const [only, ...more] = await api.series(query, (await api.settledTime()).settled);
      if (more.length > 0)
        throw failure('badInput', `the query gave ${more.length + 1} series, and must give one: wrap it in sum()`);
      return { reading: only ? only.value : { fault: 'the query gave an empty result' } };
    },
    past: (span) => queryRange(http, settings, { query, ...span }),
  };
}
