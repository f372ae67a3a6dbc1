// Turns a pair of gRPC replies into replies that the JSON comparer can read. Start reading the decoding here.
//
// Equal messages can differ in their bytes, so both are decoded with stable's schema, which is what today's clients
// hold. frames.ts finds the message, link.ts its type, check.ts keeps it within limits, and to-json.ts writes it.
import type { DescMessage, Registry } from '@bufbuild/protobuf';
import { decompress, headerOf, mediaTypeOf } from '../diff/body.js';
import { ComparisonSkipped, type Reply } from '../diff/types.js';
import { readFrames } from './frames.js';
import { messageToJson } from './to-json.js';
import { InvalidMessage } from './types.js';

/** The type of a method's replies, and the registry in which an `Any` or an extension is looked up. */
export interface ReplyType {
  message: DescMessage;
  registry: Registry;
}

/** These say how a reply is framed, or are compared apart. `grpc-message` is for people, and often holds an id. */
const LEFT_OUT = /^(content-(type|length|encoding)|grpc-(encoding|status|message|status-details-bin))$/;

/** Returns the one message of a reply, uncompressed. */
function messageOf(reply: Reply, maxBytes: number): Uint8Array {
  const frames = readFrames(reply.body, 2);
  if (!frames) throw new InvalidMessage('a message that is cut short');
  const [frame, second] = frames;
  if (!frame || second) throw new InvalidMessage(second ? 'several messages' : 'no message');
  if (!frame.isCompressed) return frame.message;
  const coding = headerOf(reply, 'grpc-encoding') ?? 'identity';
  const packed = { ...reply, headers: { 'content-encoding': coding }, body: frame.message };
  const message = coding === 'identity' ? undefined : decompress(packed, maxBytes);
  if (!message) throw new InvalidMessage('a message that does not decompress');
  return message;
}

function withBody(reply: Reply, type: string, body: Uint8Array): Reply {
  const kept = Object.entries(reply.headers).filter(([name]) => !LEFT_OUT.test(name));
  return { status: reply.status, headers: { ...Object.fromEntries(kept), 'content-type': type }, body };
}

/** Returns only the headers of a reply that are to be compared. */
export const withoutMessage = (reply: Reply): Reply => withBody(reply, 'application/grpc', new Uint8Array());

/** Returns a reply whose body is its message's bytes, uncompressed, or the message itself if the codec is JSON. */
export function withBareMessage(reply: Reply, maxBytes: number): Reply {
  const isJson = mediaTypeOf(headerOf(reply, 'content-type')) === 'application/grpc+json';
  return withBody(reply, isJson ? 'application/json' : 'application/octet-stream', messageOf(reply, maxBytes));
}

/** Takes the result of `withBareMessage`. Throws `InvalidMessage`, or `ComparisonSkipped` beyond a limit. */
export function withJsonMessage(bare: Reply, { message, registry }: ReplyType): Reply {
  try {
    return withBody(bare, 'application/json', Buffer.from(messageToJson(message, bare.body, registry)));
  } catch (error) {
    if (error instanceof ComparisonSkipped || error instanceof InvalidMessage) throw error;
    throw new InvalidMessage(`bytes that are no ${message.typeName}`, { cause: error });
  }
}
