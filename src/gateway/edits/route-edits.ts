import type { RouteConfig } from '../../spec/gateway/config.js';
import type { Environment } from '../../spec/parse/secrets.js';
import { getHeader, isHeaderName } from '../http-client/headers.js';
import { HeaderEdits } from './headers.js';
import { locationForClient, PrefixRewrite } from './path-prefix.js';

/**
 * What a route changes in its requests and replies. Only an upstream sees the changed path: the cache, the endpoint
 * names, a mirror's settings and the log all go by the client's.
 */
export class RouteEdits {
  readonly request: HeaderEdits | undefined;
  readonly reply: HeaderEdits | undefined;
  readonly rewrite: PrefixRewrite | undefined;
  readonly #setHost: string | undefined;
  readonly #changesLocations: boolean;

  /** Returns undefined for a route that changes nothing. Throws if a secret is not set. */
  static of(config: RouteConfig, env: Environment): RouteEdits | undefined {
    return (config.requestHeaders ?? config.replyHeaders ?? config.rewrite) && new RouteEdits(config, env);
  }

  private constructor({ match, requestHeaders, replyHeaders, rewrite }: RouteConfig, env: Environment) {
    this.request = requestHeaders && new HeaderEdits(requestHeaders, env);
    this.reply = replyHeaders && new HeaderEdits(replyHeaders, env);
    this.rewrite = rewrite && new PrefixRewrite(match.pathPrefix ?? match.path ?? '/', rewrite.pathPrefix);
    this.#setHost = this.request && getHeader(this.request.apply([]), 'host');
    this.#changesLocations = rewrite ? rewrite.locations : this.#setHost !== undefined;
  }

  /** Returns the headers of an upstream's reply, with the URLs in them as the client of `host` must use them. */
  withClientLocations(rawHeaders: string[], host: string | undefined): string[] {
    if (!this.#changesLocations) return rawHeaders;
    return rawHeaders.map((text, i) => {
      const name = i % 2 === 1 ? (rawHeaders[i - 1] as string) : '';
      const isLocation = isHeaderName(name, 'location') || isHeaderName(name, 'content-location');
      return isLocation ? locationForClient(text, this.rewrite, host, this.#setHost) : text;
    });
  }
}
