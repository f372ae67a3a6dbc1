// Whole releases of a real Apollo Server. No route and no spec here has a setting for GraphQL.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ADD_ITEM, apolloShop, GET_CART, GET_USER, graphqlUsers, post } from '../support/graphql.mjs';
import { ONE_STEP, scenario } from '../support/release-test.mjs';

const SHADOW = { steps: [100], hold: '1s', maxMismatch: '5%' };

async function shopWorld({ world, context }, release, total) {
  const [stableAt, candidateAt] = [await apolloShop(context), await apolloShop(context, { total })];
  return world({ stableAt, candidateAt, rate: 0, release: { ...ONE_STEP, ...release } });
}

const mutationsIn = ({ ran }) => Object.keys(ran).filter((name) => name.startsWith('addItem'));

scenario('a good version is promoted, and each mutation runs once', async ({ world, context, expect }) => {
  const gate = { endpoints: { critical: ['POST /graphql/mutation/AddItem'] } };
  const w = await shopWorld({ world, context }, { shadow: { ...SHADOW, methods: ['POST'] }, gate });
  const users = graphqlUsers(context, w.gateway.url);
  const file = join(w.files.dir, 'report.md');
  const { json } = await w.releaseCli('v2', '--json', '--report', file).exited;
  expect(json().outcome, json().reason).toBe('promoted');
  const { mutations, lost } = await users.stop();
  expect(lost).toBe(0);
  expect([mutationsIn(w.stable), mutationsIn(w.candidate)]).toEqual([['addItem user'], ['addItem user']]);
  expect(w.stable.ran['addItem user'] + w.candidate.ran['addItem user']).toBe(mutations);
  expect(w.candidate.ran['cart copy']).toBeGreaterThan(0);
  expect(w.stable.ran['cart repeat']).toBeGreaterThan(0);

  const report = readFileSync(file, 'utf8').replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));
  expect(report).toMatch(/not copied \| mutation \| [\d,]+ \| It was a GraphQL mutation/);
  expect(report.split('Judged to be noise')[1]).toContain('POST /graphql/query/GetCart | $.data.cart.traceId');
});

scenario('a version with errors in a third of its 200s is rolled back', async ({ world, context, expect }) => {
  const w = await shopWorld({ world, context }, {}, () => Promise.reject(new Error('no total')));
  graphqlUsers(context, w.gateway.url);
  await w.start();
  const { outcome, reason } = await w.outcome();
  expect(outcome).toBe('rolled-back');
  expect(reason).toContain('POST /graphql/query/GetCart fails with GraphQL errors');
});

scenario('errors in copies stop a version before any user sees it', async ({ world, context, expect }) => {
  const w = await shopWorld({ world, context }, { shadow: SHADOW }, () => Promise.reject(new Error('no total')));
  graphqlUsers(context, w.gateway.url);
  await w.start();
  const { outcome, reason } = await w.outcome();
  expect(outcome).toBe('rolled-back');
  expect(reason).toContain('POST /graphql/query/GetCart fails');
  expect(Object.keys(w.candidate.ran).sort()).toEqual(['cart copy', 'user copy']);
});

scenario('a replay sends past queries and no mutation, and finds a wrong total', async ({ world, context, expect }) => {
  const w = await shopWorld({ world, context }, { replay: { rate: 60, hold: '1s' } }, () => 43.5);
  for (let id = 0; id < 20; id++)
    for (const query of [GET_USER, GET_CART, ADD_ITEM])
      await post(`${w.gateway.url}/graphql`, { query, variables: { id } });
  await w.start();
  const { outcome, reason } = await w.outcome();
  expect(outcome).toBe('rolled-back');
  expect(reason).toContain('$.data.cart.total in POST /graphql/query/GetCart');
  expect([mutationsIn(w.stable), mutationsIn(w.candidate)]).toEqual([['addItem user'], []]);
});
