import { isIP } from 'node:net';

export interface Address {
  host: string;
  port: number;
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIP(host) === 4 && host.startsWith('127.'));
}
