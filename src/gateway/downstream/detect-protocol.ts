import type { Socket } from 'node:net';

/** HTTP/2's preface begins with these bytes, and no request of HTTP/1 does. */
const PREFACE_START = 'PRI * ';

export interface DetectionHandlers {
  onDetected(isHttp2: boolean): void;
  onTimeout(): void;
}

/** Reads enough of a clear-text connection to tell its protocol. The socket is left paused, with all of it put back. */
export function detectProtocol(socket: Socket, timeoutMs: number, { onDetected, onTimeout }: DetectionHandlers): void {
  const timer = setTimeout(onTimeout, timeoutMs);
  let received: Buffer | undefined;

  function onData(chunk: Buffer): void {
    received = received ? Buffer.concat([received, chunk]) : chunk;
    const start = received.toString('latin1', 0, PREFACE_START.length);
    if (start.length < PREFACE_START.length && PREFACE_START.startsWith(start)) return;
    clearTimeout(timer);
    socket.pause().off('data', onData).off('end', onGone).off('error', onGone).off('close', onGone);
    socket.unshift(received);
    onDetected(start === PREFACE_START);
  }

  function onGone(): void {
    clearTimeout(timer);
    socket.destroy();
  }

  socket.on('data', onData).on('end', onGone).on('error', onGone).on('close', onGone);
}
