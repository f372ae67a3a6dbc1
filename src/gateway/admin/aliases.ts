import { lookup } from 'node:dns/promises';
import type { AddressInfo } from 'node:net';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';

const LOOKUP_MS = 500;

/**
 * Resolves an origin to "address port" pairs. Returns none for a name that does not resolve in time, and none for
 * https, where one address may serve several names.
 */
async function socketAddressesOf(origin: string): Promise<string[]> {
  const { protocol, hostname, port } = new URL(origin);
  if (protocol !== 'http:') return [];
  const found = lookup(hostname.replace(/[[\]]/g, ''), { all: true }).catch(() => []);
  return (await Promise.race([found, sleep(LOOKUP_MS, [], { ref: false })])).map(
    ({ address }) => `${address} ${port || 80}`,
  );
}

function ownSocketAddresses({ address, port }: AddressInfo): string[] {
  const everywhere = address === '0.0.0.0' || address === '::';
  const local = Object.values(networkInterfaces()).flatMap((entries) => entries?.map((entry) => entry.address) ?? []);
  return (everywhere ? local : [address]).map((one) => `${one} ${port}`);
}

/** Reports each candidate that is really this gateway, or is stable under another name and so would pass any gate. */
export async function aliasProblems(
  candidates: string[],
  stable: string[],
  listening: AddressInfo | null,
): Promise<string[]> {
  const [ofStable, ofCandidates] = await Promise.all([
    Promise.all(stable.map(socketAddressesOf)),
    Promise.all(candidates.map(socketAddressesOf)),
  ]);
  const own = listening ? ownSocketAddresses(listening) : [];
  return candidates.flatMap((origin, i) => {
    const isAmongThese = (addresses: string[]): boolean =>
      addresses.some((address) => ofCandidates[i]?.includes(address));
    if (isAmongThese(own)) return `${origin} is the gateway itself`;
    return isAmongThese(ofStable.flat()) ? `${origin} is the same server as stable` : [];
  });
}
