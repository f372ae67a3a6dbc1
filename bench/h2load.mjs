// Sends load with h2load, by HTTP/1.1 or as unary gRPC calls.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch } from '../test/support/helpers.mjs';
import { launch } from '../test/support/processes.mjs';
import { programPath } from '../test/support/third-party.mjs';

export const GRPC_REQUEST = Buffer.concat([Buffer.from([0, 0, 0, 0, 32]), Buffer.alloc(32, 'x')]);
const GRPC_HEADERS = ['content-type: application/grpc', 'te: trailers', 'grpc-timeout: 10S'];

/**
 * Keeps 64 requests open for `seconds`, from the second core. With `perSecond`, it keeps to that rate instead, and also
 * returns the time of each request in ms.
 */
export async function h2load(context, url, { grpc, seconds, perSecond }) {
  const files = scratch(context);
  const log = join(files.dir, 'requests.log');
  const connections = grpc ? 8 : 64;
  const target = grpc
    ? [
        '-m8',
        '-d',
        files.write('body', GRPC_REQUEST),
        ...GRPC_HEADERS.flatMap((one) => ['-H', one]),
        `${url}/bench.Items/Get`,
      ]
    : ['--h1', `${url}/items/7`];
  const pace = perSecond ? ['--rps', `${perSecond / connections}`, '--log-file', log] : [];
  const args = ['-c', '1', programPath('h2load'), `-c${connections}`, `-D${seconds}`, ...pace, ...target];
  const { stdout } = await launch(context, programPath('taskset'), args).exited;
  // h2load exits with 0 even if every request fails.
  const [, requests] = /(\d+) succeeded, 0 failed, 0 errored, 0 timeout/.exec(stdout) ?? [];
  if (!(Number(requests) > 0)) throw new Error(`${url} dropped requests:\n${stdout}`);
  const lines = perSecond ? readFileSync(log, 'utf8').trim().split('\n') : [];
  return { requests: Number(requests), times: lines.map((line) => Number(line.split('\t')[2]) / 1000) };
}
