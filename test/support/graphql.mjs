// A real Apollo Server, and its users, for the tests of GraphQL.
import { createHash, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ApolloServer } from '@apollo/server';
import { startStandaloneServer } from '@apollo/server/standalone';
import { call } from './servers.mjs';

const typeDefs = `
  type User { id: ID!, name: String, errors: [String!]! }
  type Cart { total: Float, traceId: ID! }
  type Query { user(id: ID!): User, cart: Cart }
  type Mutation { addItem(sku: String!): Cart }
`;

export const GET_USER = 'query GetUser($id: ID!) { user(id: $id) { id name errors } }';
export const GET_CART = 'query GetCart { cart { total traceId } }';
export const ADD_ITEM = 'mutation AddItem { addItem(sku: "kettle") { total } }';

export const persisted = (text) => ({
  persistedQuery: { version: 1, sha256Hash: createHash('sha256').update(text).digest('hex') },
});

export const post = (url, body, headers) =>
  call(url, { method: 'POST', body, headers: { 'content-type': 'application/json', ...headers } });

/**
 * Starts a shop. `ran` counts the resolvers that ran, by field and by sender, such as `addItem user` or `cart copy`.
 * `total(nth)` gives a cart's total, and may throw.
 */
export async function apolloShop({ onTestFinished }, { total = () => 42.5 } = {}) {
  const ran = {};
  let carts = 0;
  const resolver =
    (field, resolve) =>
    (_, args, { sender }) => {
      ran[`${field} ${sender}`] = (ran[`${field} ${sender}`] ?? 0) + 1;
      return resolve(args);
    };
  const resolvers = {
    Query: {
      user: resolver('user', ({ id }) => ({ id, name: `User ${id}`, errors: ['a field that is only called so'] })),
      cart: resolver('cart', () => ({ total: () => total(++carts), traceId: randomUUID() })),
    },
    Mutation: { addItem: resolver('addItem', () => ({ total: 1 })) },
  };
  const server = new ApolloServer({
    typeDefs,
    resolvers,
    allowBatchedHttpRequests: true,
    csrfPrevention: false,
    includeStacktraceInErrorResponses: false,
    stopOnTerminationSignals: false,
  });
  const { url } = await startStandaloneServer(server, {
    listen: { host: '127.0.0.1', port: 0 },
    context: async ({ req }) => ({ sender: req.headers['x-slipway-shadow'] ?? 'user' }),
  });
  onTestFinished(() => server.stop());
  return { url: new URL(url).origin, ran };
}

/** Sends queries and mutations from a few clients, until `stop`. It resolves to the counts of what was sent and lost. */
export function graphqlUsers({ onTestFinished }, url) {
  const counts = { mutations: 0, lost: 0 };
  let running = true;
  async function client() {
    for (let i = 0; running; i++) {
      const query = [GET_USER, GET_CART, ADD_ITEM][i % 3];
      if (query === ADD_ITEM) counts.mutations++;
      const reply = await post(`${url}/graphql`, { query, variables: { id: i % 50 } }).catch(() => undefined);
      if (reply?.status !== 200) counts.lost++;
      await sleep(20);
    }
  }
  const clients = Promise.all(Array.from({ length: 4 }, client));
  async function stop() {
    running = false;
    await clients;
    return counts;
  }
  onTestFinished(stop);
  return { stop, counts };
}
