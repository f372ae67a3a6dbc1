import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createRegistry } from '../../activities/registry.js';
import { loadSpec, parseSpec } from '../../src/runtime/specs.js';
import { loadGatewayConfig } from '../../src/spec/gateway/load.js';
import { jsonSchemas } from '../../src/spec/json-schemas.js';
import { fingerprint } from '../../src/spec/plan/release.js';
import { root, scratch } from '../support/helpers.mjs';
import { loadEither } from '../support/load-either.mjs';
import { planRelease } from '../support/plans.mjs';

const SPEC = `# caisse
service: checkout
traffic:
  gateway: { admin: [http://127.0.0.1:9901], route: checkout }
release:
  canary:
    steps: [5%, 20]
  bake: 1m30s
`;
const steps = (value) => parseSpec({ service: 'a', release: { canary: { steps: value } } }).release.canary.steps;
const utf16be = (text) => Buffer.from(text, 'utf16le').swap16();

test('a spec needs only its service, and gets the documented defaults', () => {
  expect(parseSpec({ service: 'checkout' }).release).toMatchObject({
    canary: { steps: [5, 10, 25, 50], hold: 60_000, warmup: 30_000, sticky: 'none' },
    window: 10_000,
    timeout: 1_800_000,
    onInconclusive: 'rollback',
    approval: 'none',
    bake: 120_000,
    lease: 120_000,
  });
});

test.each([
  [{ start: 5, factor: 2 }, [5, 10, 20, 40, 80]],
  [{ start: '5%', factor: 1.5, max: 20 }, [5, 7.5, 11.3, 16.9, 20]],
  [{ start: 25, factor: 2, max: 50 }, [25, 50]],
  [
    ['0.5%', '5 %', 100],
    [0.5, 5, 100],
  ],
])('the steps %j are %j', (written, weights) => {
  expect(steps(written)).toEqual(weights);
});

test.for([
  ['a byte-order mark', `\ufeff${SPEC}`],
  ['CRLF', SPEC.replaceAll('\n', '\r\n')],
  ['CR', SPEC.replaceAll('\n', '\r')],
  ['UTF-16LE', Buffer.from(`\ufeff${SPEC}`, 'utf16le')],
  ['UTF-16LE and no mark', Buffer.from(SPEC, 'utf16le')],
  ['UTF-16BE', utf16be(`\ufeff${SPEC}`)],
  ['Latin-1 in a comment', Buffer.from(SPEC.replace('caisse', 'café'), 'latin1')],
  ['no-break spaces from a web page', SPEC.replace(/^ +|(?<=:) /gm, (spaces) => '\u00a0'.repeat(spaces.length))],
  ['document markers', `---\n${SPEC}---\n`],
])('a spec saved with %s reads like a clean one', async ([, content], context) => {
  const { write } = scratch(context);
  const clean = await loadSpec(write('clean.yaml', SPEC));
  expect(clean.release).toMatchObject({ bake: 90_000, canary: { steps: [5, 20] } });
  expect(await loadSpec(write('saved.yaml', content))).toEqual(clean);
});

test('JSON indented with tabs is a spec too', async (context) => {
  const file = scratch(context).write('spec.json', JSON.stringify({ service: 'a', release: { bake: 0 } }, null, '\t'));
  expect((await loadSpec(file)).release.bake).toBe(0);
});

const bomb = ['a0: &a0 [x, x]', ...Array.from({ length: 40 }, (_, i) => `a${i + 1}: &a${i + 1} [*a${i}, *a${i}]`)].join(
  '\n',
);

test.for([
  [SPEC.replace('steps', 'stpes'), ':7: release.canary.stpes is an unknown key; did you mean "steps"?'],
  [SPEC.replace('route:', 'rout:'), ':4: traffic.gateway.rout is an unknown key; did you mean "route"?'],
  [SPEC.replace('[5%, 20]', '{ start: 5, factor: 2, maxx: 9 }'), 'steps.maxx is an unknown key; did you mean "max"?'],
  [`${SPEC}zzz: 1`, ':9: zzz is an unknown key; the nearest is'],
  [SPEC.replace('1m30s', '90'), ':8: release.bake must be a duration with its unit'],
  [`${SPEC}  window: 500ms`, ':9: release.window must be from 1s to 1h, not 500ms'],
  [`${SPEC}  approval: yes`, 'must be one of none, promotion, steps, not "yes"'],
  [SPEC.replace('5%, 20', '20, 5'), 'steps[1] must be above the step before it, but 5 follows 20'],
  [SPEC.replace('5%, 20', '5, 120'), 'steps[1] must be above 0 and at most 100, not 120'],
  [SPEC.replace('5%, 20', '5, many'), 'steps[1] must be a share such as 5 or 5%'],
  [SPEC.replace('5%, 20', '100'), 'needs a step below 100'],
  [SPEC.replace('[5%, 20]', '{ start: 1, factor: 1.0001 }'), 'may have 50 steps at most'],
  [SPEC.replace('[5%, 20]', '{ start: 1, factor: 1 }'), 'factor must be a number above 1'],
  [SPEC.replace('http://', ''), 'admin[0] must be a URL such as'],
  [SPEC.replace('service: checkout', 'service: a/b'), ':2: service must be up to 100 letters'],
  [SPEC.replace('service: checkout\n', ''), 'service is required'],
  [`${SPEC}service: again`, ':9: is not valid YAML or JSON: Map keys must be unique'],
  [`${SPEC}---\nservice: b`, 'starts a second document'],
  [Buffer.from(SPEC.replace('route: checkout', 'route: café'), 'latin1'), ':4: has text that is not UTF-8'],
  [`\`\`\`yaml\n${SPEC}`, ':1: has a Markdown code fence'],
  ['// mine\n{\n"service": "a"}', ':1: has a // comment'],
  ['# nothing\n', 'is empty'],
  ['- a\n', 'the top level must be a mapping'],
  [Buffer.from([1, 2, 0, 3]), 'is not UTF-8 or UTF-16 text'],
  ['#'.repeat(300_000), 'larger than the limit of 256 KiB'],
  [`a: ${'['.repeat(10_000)}`, 'nested deeper than the limit'],
  ['- '.repeat(10_000), 'nested deeper than the limit'],
  [bomb, 'has an alias that cannot be expanded'],
  ['service: &a [*a]', 'service must be'],
])('a faulty spec is refused with its cause (%#)', async ([content, message], context) => {
  const file = scratch(context).write('spec.yaml', content);
  await expect(loadSpec(file)).rejects.toMatchObject({ code: 'bad-input', message: expect.stringContaining(message) });
});

test.for([
  SPEC.replace('http://', 'http://me:hunter2@'),
  SPEC.replace('route: checkout', 'token: hunter2'),
  SPEC.replace('9901', '9901?key=hunter2'),
  `${SPEC}notify: [{ slack: { url: 'https://chat.test/hunter2' } }]`,
  `${SPEC}metrics: { prometheus: { url: 'http://p', headers: { Authorization: hunter2 } } }`,
])('a secret written into a spec is refused, and not echoed (%#)', async (content, context) => {
  const error = await loadSpec(scratch(context).write('spec.yaml', content)).catch((failure) => failure);
  expect(error.code).toBe('bad-input');
  expect(error.message).not.toContain('hunter2');
});

const routes = [{ name: 'a', upstream: 'http://127.0.0.1:9001/' }];

test("a gateway's state is found beside its config", async (context) => {
  const { dir, write } = scratch(context);
  expect(await loadGatewayConfig(write('gateway.yaml', { routes }))).toMatchObject({
    listen: { host: '127.0.0.1', port: 8080 },
    state: join(dir, '.slipway/gateway.json'),
    routes: [{ upstream: ['http://127.0.0.1:9001'] }],
  });
});

test.for([
  [{ admin: '0.0.0.0:9901' }, 'admin is not on loopback, so it needs token'],
  [{ admin: '127.example.test:9901' }, 'admin is not on loopback'],
  [{ admin: '127.0.0.1:8080' }, 'admin must differ from listen'],
  [{ listen: 8080 }, 'listen must be HOST:PORT'],
  [{ state: 's3://bucket' }, 'state must be a file, or a URL'],
  [{ routes: [...routes, ...routes] }, 'routes[1].name repeats "a"'],
  [{ routes: [{ ...routes[0], match: { prefix: '/' } }] }, 'routes[0].match.prefix is an unknown key'],
  [{ routes: [{ name: 'a', upstream: ['http://127.0.0.1:1/api'] }] }, 'with no path'],
])('the gateway config %j is refused', async ([change, message], context) => {
  await expect(loadEither(scratch(context).write('gateway.json', { routes, ...change }))).rejects.toThrow(message);
});

test('two requests are the same release if only their sender, reason or order of URLs differs', () => {
  const spec = parseSpec({ service: 'a', traffic: { gateway: { admin: 'http://127.0.0.1:1' } } });
  const candidate = ['http://127.0.0.1:2', 'http://127.0.0.1:3'];
  const print = (change) => fingerprint(planRelease({ spec, version: 'v2', candidate, ...change }));
  expect(print({ by: 'x', reason: 'y', candidate: candidate.toReversed() })).toBe(print({}));
  expect(print({ version: 'v3' })).not.toBe(print({}));
  expect(print({ spec: { ...spec, release: { ...spec.release, bake: 1 } } })).not.toBe(print({}));
});

test('the published JSON Schemas are current (`npm run schemas` rewrites them)', () => {
  for (const [file, schema] of Object.entries(jsonSchemas(createRegistry()))) {
    expect(JSON.parse(readFileSync(join(root, 'schemas', file), 'utf8'))).toEqual(schema);
  }
});

test('every example is valid', async () => {
  const files = readdirSync(join(root, 'examples')).filter((name) => name.endsWith('.yaml'));
  expect(files.length).toBeGreaterThan(2);
  for (const name of files) await loadEither(join(root, 'examples', name));
});
