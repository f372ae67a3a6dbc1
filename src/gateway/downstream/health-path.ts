import type { Exchange } from './exchange.js';
import type { ServerContext } from './server-context.js';

const HEADERS = ['Content-Type', 'text/plain', 'Cache-Control', 'no-store'];

/**
 * Answers the request if it is a load balancer's check, and returns whether it did. No upstream is asked, since one
 * that is down would take every gateway out of service at once.
 */
export function serveHealth({ healthPath, closing, isDrainAnnounced }: ServerContext, exchange: Exchange): boolean {
  if (exchange.path !== healthPath || (exchange.method !== 'GET' && exchange.method !== 'HEAD')) return false;
  exchange.setSource('gateway');
  if (closing || isDrainAnnounced) exchange.replyWithText(503, 'draining', ...HEADERS);
  else exchange.replyWithText(200, 'ok', ...HEADERS);
  return true;
}
