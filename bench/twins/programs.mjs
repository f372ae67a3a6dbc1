// Lists the programs that are released, and starts copies of them.
import { once } from 'node:events';
import { connect } from 'node:net';
import { fileURLToPath } from 'node:url';
import { freePort, scratch, until } from '../../test/support/helpers.mjs';
import { launch } from '../../test/support/processes.mjs';
import { goHttpbin } from './go-httpbin.mjs';
import { httpbin } from './httpbin.mjs';
import { jsonServer } from './json-server.mjs';
import { wiremock } from './wiremock.mjs';

export const PROGRAMS = { wiremock, httpbin, 'go-httpbin': goHttpbin, 'json-server': jsonServer };

const RELAY = fileURLToPath(new URL('relay.mjs', import.meta.url));

async function isOpen(port) {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect').finally(() => socket.destroy());
}

/** Starts a program and waits for its port, as a release does by default. No request is sent, so it is still cold. */
async function serve(context, command) {
  const port = await freePort();
  const files = scratch(context);
  const { program, args, env } = command({ port, ...files });
  const proc = launch(context, program, args, { env, cwd: files.dir });
  await until(`${program} listens on port ${port}`, () => !proc.running || isOpen(port));
  if (!proc.running) throw new Error(`${program} ended at once:\n${proc.stderr}${proc.stdout}`);
  return port;
}

/** Starts a copy and returns its URL. The copy is a `twin`, is `slower`, or is `broken` on its rare endpoint. */
export async function startCopy(context, program, kind = 'twin') {
  const fault = { twin: {}, slower: { delayMs: program.slowerByMs }, broken: { broken: true } }[kind];
  const own = await serve(context, (place) => program.command(place, fault));
  const relay = ({ port }) => ({ program: process.execPath, args: [RELAY, `${port}`, `${own}`, `${fault.delayMs}`] });
  return `http://127.0.0.1:${fault.delayMs && program.slowedByRelay ? await serve(context, relay) : own}`;
}
