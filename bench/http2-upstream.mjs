// A bare HTTP/2 server. It answers a gRPC call with 1 KB, and keeps a call to /bench.Items/Watch open after that.
// Usage: node bench/http2-upstream.mjs PORT
import { createServer } from 'node:http2';

const MESSAGE = Buffer.concat([Buffer.from([0, 0, 0, 4, 0]), Buffer.alloc(1024, 'x')]);
let served = 0;

function answer(stream, headers) {
  if (stream.closed || stream.destroyed) return;
  if (headers['content-type'] !== 'application/grpc') {
    stream.respond({ ':status': 200 });
    if (stream.writable) stream.end(`${served} calls served`);
    return;
  }
  served++;
  stream.respond({ ':status': 200, 'content-type': 'application/grpc' }, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }));
  if (headers[':path'].endsWith('/Watch')) stream.write(MESSAGE);
  else stream.end(MESSAGE);
}

createServer({ maxSessionMemory: 1000, settings: { maxConcurrentStreams: 1000 } })
  .on('stream', (stream, headers) => {
    stream.on('error', () => undefined).on('end', () => answer(stream, headers));
    stream.resume();
  })
  .listen(Number(process.argv[2]), '127.0.0.1', () => console.log('listening'));
