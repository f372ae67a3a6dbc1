// Runs WireMock, on the JVM, as a shop whose replies are rendered from templates.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { wiremockTools } from '../../scripts/tools.mjs';
import { endpoint, upTo } from './traffic.mjs';

const RARE = 'POST /orders/{n}/refund';
const ID = '{{request.pathSegments.[1]}}';
const UUID = "{{randomValue type='UUID'}}";
const ITEM = `{"sku":"${UUID}","name":"{{randomValue length=12 type='ALPHABETIC'}}","price":{{randomInt lower=1 upper=500}} }`;
const itemsOf = (count) => `[{{#each (range 1 ${count})}}${ITEM}{{#unless @last}},{{/unless}}{{/each}}]`;

const TEMPLATES = {
  'GET /items/{n}': `{"id":${ID},"item":${ITEM},"at":"{{now}}"}`,
  'GET /search': `{"query":"{{request.query.q}}","items":${itemsOf(10)} }`,
  'GET /users/{n}': `{"id":${ID},"session":"${UUID}","seen":"{{now offset='-3 days'}}"}`,
  'GET /users/{n}/cart': `{"user":${ID},"items":${itemsOf(3)} }`,
  'POST /orders': `{"id":"${UUID}","item":{{jsonPath request.body '$.item'}},"at":"{{now}}"}`,
  [RARE]: `{"order":${ID},"amount":{{jsonPath request.body '$.amount'}},"refund":"${UUID}"}`,
};

function stub([name, body], { delayMs, broken }) {
  const [method, path] = name.split(' ');
  const reply = broken && name === RARE ? { status: 500, body: '{"error":"refund failed"}' } : { status: 200, body };
  return {
    request: { method, urlPathPattern: path.replaceAll('{n}', '[0-9]+') },
    response: {
      ...reply,
      headers: { 'Content-Type': 'application/json' },
      ...(delayMs && { fixedDelayMilliseconds: delayMs }),
    },
  };
}

export const wiremock = {
  folder: wiremockTools,
  warmRequests: 30_000,
  slowerByMs: 4,
  rare: RARE,
  endpoints: [
    endpoint(40, 'GET /items/{n}', { ids: 5000 }),
    endpoint(20, 'GET /search', { query: () => `q=term${upTo(500)}` }),
    endpoint(15, 'GET /users/{n}', { ids: 2000 }),
    endpoint(13, 'GET /users/{n}/cart', { ids: 2000 }),
    endpoint(10, 'POST /orders', { body: () => ({ item: upTo(5000), count: upTo(3) }) }),
    endpoint(2, RARE, { ids: 9000, body: () => ({ amount: upTo(200) }) }),
  ],
  command({ port, dir, write }, fault) {
    mkdirSync(join(dir, 'mappings'));
    write('mappings/shop.json', { mappings: Object.entries(TEMPLATES).map((entry) => stub(entry, fault)) });
    const jvm = ['-Xmx256m', '-jar', join(wiremockTools, 'wiremock-standalone.jar')];
    const where = ['--bind-address', '127.0.0.1', '--port', `${port}`, '--root-dir', dir];
    const quiet = ['--no-request-journal', '--disable-request-logging', '--disable-banner'];
    return { program: 'java', args: [...jvm, ...where, ...quiet, '--global-response-templating'] };
  },
};
