// Works out a client's IP address, also from behind trusted proxies.
import { BlockList, isIP } from 'node:net';

export type AddressTest = (address: string) => boolean;

/** Turns an IPv4-mapped IPv6 address, such as `::ffff:10.0.0.1`, into plain IPv4. */
export const unmapIpv4 = (address: string): string => address.replace(/^::ffff:(?=\d+\.)/i, '');

const familyOf = (address: string): 'ipv4' | 'ipv6' => (address.includes(':') ? 'ipv6' : 'ipv4');

/** Compiles addresses and CIDR ranges into a test of whether an address is among them. */
export function compileNetworks(networks: string[]): AddressTest {
  const list = new BlockList();
  for (const [address = '', bits] of networks.map((network) => network.split('/'))) {
    if (bits === undefined) list.addAddress(address, familyOf(address));
    else list.addSubnet(address, Number(bits), familyOf(address));
  }
  return (address) => isIP(address) > 0 && list.check(address, familyOf(address));
}

/**
 * Returns the last address of an X-Forwarded-For chain that is not a trusted proxy. Anything before it is only that
 * hop's own claim. The chain must end with the address of the connection itself.
 */
export function clientInChain(chain: string, isTrustedProxy: AddressTest | undefined): string {
  const hops = chain
    .split(',')
    .map((hop) => unmapIpv4(hop.trim().replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')));
  return hops.findLast((hop) => !isTrustedProxy?.(hop)) ?? (hops[0] as string);
}

/** Returns the address by which a client is rate-limited. For IPv6 that is the /64, as one customer has all of it. */
export function rateLimitAddress(address: string): string {
  if (isIP(address) !== 6) return address;
  const [head = [], tail = []] = address.split('::').map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array(Math.max(0, 8 - head.length - tail.length)).fill('0'), ...tail];
  return groups
    .slice(0, 4)
    .map((group) => Number.parseInt(group, 16))
    .join(':');
}
