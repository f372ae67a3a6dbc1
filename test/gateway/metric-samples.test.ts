import { expect, test } from 'vitest';
import { withoutEndedReleases } from '../../src/gateway/metrics/breakdown-metrics.js';
import { counterFamily, sumMetrics } from '../../src/gateway/metrics/samples.js';

const sample = (route, value, suffix) => ({ suffix, labels: { route }, value });

test('the samples of several processes are added up by name, suffix and labels', () => {
  const first = [counterFamily('x', 'X.', [sample('a', 1), sample('a', 10, '_sum')])];
  const second = [counterFamily('x', 'X.', [sample('b', 4), sample('a', 2)]), counterFamily('y', 'Y.', [])];
  expect(sumMetrics([first, second])).toEqual([
    counterFamily('x', 'X.', [sample('a', 3), sample('a', 10, '_sum'), sample('b', 4)]),
    counterFamily('y', 'Y.', []),
  ]);
  expect(first[0].samples[0].value).toBe(1);
});

test("a route's samples by endpoint are dropped once no release holds it, and its totals stay", () => {
  const samples = [sample('held', 1), sample('free', 2)];
  const families = ['slipway_endpoint_requests_total', 'slipway_requests_total'].map((name) =>
    counterFamily(name, '', samples),
  );
  const routes = ['held', 'free'].map((name) => ({ config: { name }, leased: name === 'held' }));
  const [byEndpoint, total] = withoutEndedReleases(families, routes);
  expect(byEndpoint.samples).toEqual([sample('held', 1)]);
  expect(total.samples).toEqual(samples);
});
