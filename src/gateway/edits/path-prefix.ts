// Replaces the prefix of a path, on the way to an upstream and back. The rest of the path keeps its bytes.

/** Splits a URL reference into its scheme and authority, that authority alone, and what follows. */
const REFERENCE = /^((?:https?:)?\/\/([^/?#]*))?(.*)$/is;

const withoutEndSlash = (path: string): string => path.replace(/\/+$/, '');

/** Returns undefined unless the target begins with the whole segments of `from`. Neither prefix ends with a slash. */
function replacePrefix(target: string, from: string, to: string): string | undefined {
  const rest = target.slice(from.length);
  if (!target.startsWith(from) || !/^(?:[/?#]|$)/.test(rest)) return undefined;
  // A path that began with two slashes would be read as the name of a host.
  return to ? to + rest : rest.replace(/^[/\\\t]*/, '/');
}

export class PrefixRewrite {
  readonly #outer: string;
  readonly #inner: string;

  /** `outer` is the prefix that clients use, and `inner` the upstream's. */
  constructor(outer: string, inner: string) {
    this.#outer = withoutEndSlash(outer);
    this.#inner = withoutEndSlash(inner);
  }

  toUpstream(target: string): string {
    return replacePrefix(target, this.#outer, this.#inner) ?? target;
  }

  toClient(target: string): string {
    return replacePrefix(target, this.#inner, this.#outer) ?? target;
  }
}

/**
 * Turns a URL that an upstream gave into the one that its client must use. A relative URL stays as it is, and so does
 * one on another host. `setHost` is the Host that the route sends in place of the client's, if any.
 */
export function locationForClient(
  location: string,
  rewrite: PrefixRewrite | undefined,
  clientHost: string | undefined,
  setHost: string | undefined,
): string {
  const [, origin = '', authority, rest = ''] = REFERENCE.exec(location) ?? [];
  const mapped = (target: string): string => rewrite?.toClient(target) ?? target;
  if (authority === undefined) return rest[0] === '/' ? mapped(rest) : location;
  const host = authority.toLowerCase();
  if (host === clientHost?.toLowerCase()) return origin + mapped(rest);
  return host === setHost?.toLowerCase() ? mapped(rest.replace(/^[/\\\t]*/, '/')) : location;
}
