import type { RouteConfig } from '../../spec/gateway/config.js';
import type { RouteRecord } from '../state/store.js';
import { EndpointTable } from './table.js';

/** Gives a route one table of endpoints for each release. */
export class Naming {
  #current: { identity: string; table: EndpointTable } | undefined;

  /** `held` is the route's record while a release holds it. Without one, or with a limit of 0, there is no table. */
  tableFor({ limit, templates }: RouteConfig['endpoints'], held: RouteRecord | undefined): EndpointTable | undefined {
    const { patterns = [], templates: more = [] } = held?.candidate?.endpoints ?? {};
    const settings = { limit, patterns, templates: [...templates, ...more] };
    const identity = JSON.stringify([held?.fence.owner, settings]);
    if (!held || limit === 0) this.#current = undefined;
    else if (this.#current?.identity !== identity) this.#current = { identity, table: new EndpointTable(settings) };
    return this.#current?.table;
  }
}
