import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EndpointTable } from '../../src/analysis/endpoints/table.js';
import { PROBE_HEADER } from '../../src/common/endpoints.js';

const SEGMENTS = [
  ...['items', 'item', 'cart', 'v2', 'a1b', '', '*', '{n}', '{id}', '{name}'],
  ...['7', '123456', 'ab1234', 'f81d4fae-7dec-11d0-a765-00a0c91e6bf6', 'user@example.com'],
  ...['7.json', '123456.json', 'ab1234.json', 'v2.json', '7:cancel', '7-up', '1234.x'],
  ...['items;v=1', '7;a', ';', 'long-words-with-dashes-between-them-all-the-way'],
];

const segments = fc.oneof(
  { weight: 9, arbitrary: fc.array(fc.constantFrom(...SEGMENTS), { maxLength: 3 }) },
  { weight: 1, arbitrary: fc.array(fc.constantFrom('7', 'ab1234', SEGMENTS.at(-1)), { maxLength: 40, size: 'max' }) },
);

const request = fc.record({
  method: fc.constantFrom('GET', 'GET', 'POST'),
  path: segments.map((parts) => `/${parts.join('/')}`),
  isProbe: fc.nat(9).map((n) => n === 0),
  status: fc.constantFrom(200, 200, 200, 404, 500, 0),
  onCandidate: fc.boolean(),
});

test('the index of known paths changes no name, through probes, odd segments and evictions', () => {
  let evictions = 0;
  const traffic = fc.array(request, { minLength: 5, maxLength: 30 });
  const order = fc.array(fc.nat(), { minLength: 200, maxLength: 200 });
  const agrees = fc.property(fc.integer({ min: 2, max: 12 }), traffic, order, (limit, requests, picks) => {
    const indexed = new EndpointTable({ limit, patterns: [], templates: [] });
    // A table with a template uses no index, and no request here matches this one.
    const plain = new EndpointTable({ limit, patterns: [], templates: ['/unused/{key}'] });
    const namesBy = (table) =>
      picks.map((pick) => {
        const { method, path, isProbe, status, onCandidate } = requests[pick % requests.length];
        const headers = isProbe ? { [PROBE_HEADER]: '1' } : {};
        return table.resolve({ method, path, incoming: { headers } }, status, onCandidate);
      });
    expect(namesBy(indexed)).toEqual(namesBy(plain));
    evictions += indexed.evictions;
  });
  fc.assert(agrees, { seed: 1, numRuns: 300 });
  expect(evictions).toBeGreaterThan(100);
});
