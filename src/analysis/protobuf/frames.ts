// gRPC's framing: each message has a flag that says whether it is compressed, and its length in four bytes.

const PREFIX_BYTES = 5;

export interface Frame {
  isCompressed: boolean;
  message: Uint8Array;
}

/** Returns the first `most` messages of a body, or undefined if one of them is cut short or has an unknown flag. */
export function readFrames(body: Uint8Array, most = Infinity): Frame[] | undefined {
  const view = new DataView(body.buffer, body.byteOffset, body.byteLength);
  const frames: Frame[] = [];
  for (let at = 0; at < body.length && frames.length < most; ) {
    const start = at + PREFIX_BYTES;
    if (start > body.length || view.getUint8(at) > 1) return undefined;
    const end = start + view.getUint32(at + 1);
    if (end > body.length) return undefined;
    frames.push({ isCompressed: view.getUint8(at) === 1, message: body.subarray(start, end) });
    at = end;
  }
  return frames;
}

export function writeFrame(message: Uint8Array): Buffer {
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}
