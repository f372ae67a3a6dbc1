// A Temporal codec server: it decrypts payloads for Temporal's web UI and CLI, on the machine of someone who has the
// key.
import { createServer, type IncomingMessage, type Server } from 'node:http';
import type { Payload, PayloadCodec } from '@temporalio/common';
import { z } from 'zod';
import { messageOf } from '../common/errors.js';
import type { Log } from '../common/node/logger.js';
import { isAddressedToLoopback, readJson } from '../common/node/requests.js';
import { parseWith } from '../spec/parse/errors.js';

const MAX_BODY_BYTES = 16 * 2 ** 20;

const bytes = z.string().transform((text) => Buffer.from(text, 'base64'));
const requestBody = z.object({
  payloads: z.array(z.object({ metadata: z.record(z.string(), bytes).optional(), data: bytes.nullish() })),
});

const toJson = ({ metadata, data }: Payload): object => ({
  metadata: Object.fromEntries(
    Object.entries(metadata ?? {}).map(([name, value]) => [name, Buffer.from(value).toString('base64')]),
  ),
  data: Buffer.from(data ?? []).toString('base64'),
});

/**
 * Only pages from `uiOrigin` may call the server. Otherwise any page that the user opens could decrypt with the key.
 */
export function createCodecServer(codec: PayloadCodec, uiOrigin: string, log: Log): Server {
  async function answer(request: IncomingMessage): Promise<[status: number, body: object]> {
    const { method, url = '', headers } = request;
    if (!isAddressedToLoopback(request) || (headers.origin ?? uiOrigin) !== uiOrigin)
      return [403, { error: `only the web UI at ${uiOrigin} may call this; see --ui` }];
    if (method === 'OPTIONS') return [200, {}];
    const action = method === 'POST' && (/^\/(encode|decode)(\?|$)/.exec(url)?.[1] as 'encode' | 'decode' | undefined);
    if (!action) return [404, { error: 'there are only POST /encode and POST /decode' }];
    const { payloads } = parseWith(requestBody, await readJson(request, MAX_BODY_BYTES));
    return [200, { payloads: (await codec[action](payloads)).map(toJson) }];
  }
  return createServer(async (request, response) => {
    const [status, body] = await answer(request).catch((error: unknown) => [400, { error: messageOf(error) }] as const);
    log('debug', 'codec request', { method: request.method, url: request.url, status });
    response.writeHead(status, {
      'content-type': 'application/json',
      'access-control-allow-origin': uiOrigin,
      'access-control-allow-headers': 'content-type, x-namespace, authorization',
      'access-control-allow-private-network': 'true',
    });
    response.end(JSON.stringify(body));
  });
}
