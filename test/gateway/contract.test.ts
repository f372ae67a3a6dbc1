import { adaptersFor, routerContract } from '../support/contracts.mjs';
import { gateway } from '../support/gateways.mjs';
import { freePort } from '../support/helpers.mjs';
import { backend } from '../support/servers.mjs';

routerContract('the gateway', async (context) => {
  const stable = await backend(context, 'v1');
  const port = await freePort();
  const backends = [stable.url, `http://127.0.0.1:${port}`];
  const gw = await gateway(context, { routes: ['checkout', 'other'].map((name) => ({ name, upstream: stable.url })) });
  return {
    ...adaptersFor({ traffic: { gateway: { admin: gw.admin, backends } } }),
    async share() {
      const { stable: slot, weight } = await gw.route();
      return slot.upstream[0] === backends[0] ? weight : 100 - weight;
    },
    rest: () => gw.route('/../other'),
    makeReady: () => backend(context, 'v2', { port }),
  };
});
