// Runs json-server as a blog. Its own flags add a delay, or rewrite one route to a resource that does not exist.
import { join } from 'node:path';
import { jsonServerTools } from '../../scripts/tools.mjs';
import { endpoint, upTo } from './traffic.mjs';

const RARE = 'GET /invoices/{n}';
const USERS = 50;
const POSTS = 100;
const COMMENTS = 300;
const INVOICES = 100;

const table = (count, row) => Array.from({ length: count }, (_, i) => ({ id: i + 1, ...row(i) }));
const DATA = {
  users: table(USERS, (i) => ({ name: `User ${i}`, email: `user${i}@blog.test` })),
  posts: table(POSTS, (i) => ({ userId: 1 + (i % USERS), title: `Post ${i}`, text: 'word '.repeat(40), likes: 0 })),
  comments: table(COMMENTS, (i) => ({ postId: 1 + (i % POSTS), text: 'word '.repeat(10) })),
  invoices: table(INVOICES, (i) => ({ userId: 1 + (i % USERS), amount: 10 + i })),
};

export const jsonServer = {
  folder: jsonServerTools,
  warmRequests: 15_000,
  slowerByMs: 5,
  rare: RARE,
  endpoints: [
    endpoint(40, 'GET /posts/{n}', { ids: POSTS }),
    endpoint(18, 'GET /posts', { query: () => `_page=${upTo(POSTS / 10)}` }),
    endpoint(15, 'GET /posts/{n}/comments', { ids: POSTS }),
    endpoint(15, 'GET /users/{n}', { ids: USERS }),
    endpoint(10, 'PATCH /posts/{n}', { ids: POSTS, body: () => ({ likes: upTo(1000) }) }),
    endpoint(2, RARE, { ids: INVOICES }),
  ],
  command({ port, write }, { delayMs, broken }) {
    // Data that come from a script are kept in memory, so no request waits for the disk.
    const data = write('data.js', `module.exports = () => (${JSON.stringify(DATA)});`);
    const cli = join(jsonServerTools, 'node_modules/json-server/lib/cli/bin.js');
    const faults = [
      ...(delayMs ? ['--delay', `${delayMs}`] : []),
      ...(broken ? ['--routes', write('routes.json', { '/invoices/:id': '/bills/:id' })] : []),
    ];
    return {
      program: process.execPath,
      args: [cli, data, '--host', '127.0.0.1', '--port', `${port}`, '--quiet', ...faults],
      env: { NODE_ENV: 'production' },
    };
  },
};
