// Runs go-httpbin. The broken copy has too low a limit on uploads. It has no setting for a delay, so a relay adds one.
import { join } from 'node:path';
import { goHttpbinTools } from '../../scripts/tools.mjs';
import { endpoint, upTo } from './traffic.mjs';

const RARE = 'PUT /anything/documents/{n}';

export const goHttpbin = {
  folder: goHttpbinTools,
  warmRequests: 10_000,
  slowerByMs: 4,
  slowedByRelay: true,
  rare: RARE,
  endpoints: [
    endpoint(38, 'GET /anything/items/{n}', { ids: 5000 }),
    endpoint(20, 'GET /get', { query: () => `q=term${upTo(500)}` }),
    endpoint(15, 'GET /bytes/{n}', { ids: 4000 }),
    endpoint(10, 'GET /html'),
    endpoint(10, 'POST /post', { body: () => ({ item: upTo(5000), count: upTo(3) }) }),
    endpoint(5, 'GET /gzip'),
    endpoint(2, RARE, { ids: 9000, body: () => ({ text: 'word '.repeat(2000 + upTo(1000)) }) }),
  ],
  command: ({ port }, { broken }) => ({
    program: join(goHttpbinTools, 'go-httpbin'),
    args: [
      '-host',
      '127.0.0.1',
      '-port',
      `${port}`,
      '-log-level',
      'OFF',
      ...(broken ? ['-max-body-size', '8192'] : []),
    ],
  }),
};
