// Who a client is, as far as its address tells.
import { BlockList, isIP } from 'node:net';

export type AddressTest = (address: string) => boolean;

export const plainAddress = (address: string): string => address.replace(/^::ffff:(?=\d+\.)/i, '');

const familyOf = (address: string): 'ipv4' | 'ipv6' => (address.includes(':') ? 'ipv6' : 'ipv4');

export function compileNetworks(networks: string[]): AddressTest {
  const list = new BlockList();
  for (const [address = '', bits] of networks.map((network) => network.split('/'))) {
    if (bits === undefined) list.addAddress(address, familyOf(address));
    else list.addSubnet(address, Number(bits), familyOf(address));
  }
  return (address) => isIP(address) > 0 && list.check(address, familyOf(address));
}

/** The last hop that is not a trusted proxy: all before it is that hop's own claim. The peer is the last of `chain`. */
export function clientIn(chain: string, isProxy: AddressTest | undefined): string {
  const hops = chain
    .split(',')
    .map((hop) => plainAddress(hop.trim().replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')));
  return hops.findLast((hop) => !isProxy?.(hop)) ?? (hops[0] as string);
}

/** One IPv6 customer has a whole /64. */
export function subscriberOf(address: string): string {
  if (isIP(address) !== 6) return address;
  const [head = [], tail = []] = address.split('::').map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array(Math.max(0, 8 - head.length - tail.length)).fill('0'), ...tail];
  return groups
    .slice(0, 4)
    .map((group) => Number.parseInt(group, 16))
    .join(':');
}
