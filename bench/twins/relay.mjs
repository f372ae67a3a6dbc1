// A TCP relay that delays all that a client sends, and passes replies on at once. Usage: node relay.mjs PORT
// UPSTREAM_PORT DELAY_MS
import { connect, createServer } from 'node:net';

const [port, upstreamPort, delayMs] = process.argv.slice(2).map(Number);

createServer({ noDelay: true }, (client) => {
  const upstream = connect({ host: '127.0.0.1', port: upstreamPort, noDelay: true });
  client.on('data', (bytes) => setTimeout(() => upstream.write(bytes), delayMs));
  client.on('close', () => upstream.destroy()).on('error', () => undefined);
  upstream.on('error', () => client.destroy()).pipe(client);
}).listen(port, '127.0.0.1');
