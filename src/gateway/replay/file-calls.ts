// Encodes the gRPC calls of a replay's file, whose messages are in JSON. It is loaded only for a file that has some.
import { fromJsonString, toBinary } from '@bufbuild/protobuf';
import { writeFrame } from '../../analysis/protobuf/frames.js';
import { findMethod, linkDescriptors } from '../../analysis/protobuf/link.js';
import type { Schema } from '../../analysis/protobuf/types.js';
import { GrpcCall } from '../grpc/call.js';
import type { SavedContent } from './request-set.js';

/** Returns a function that encodes a call, or says why it cannot. That never quotes the message, which may be secret. */
export function callEncoder({ descriptors }: Schema): (target: string, json: string) => SavedContent | string {
  const registry = linkDescriptors(descriptors.bytes);
  return (target, json) => {
    const name = target.slice(1);
    const input = findMethod(registry, name)?.input;
    if (!input) return `the file has a call of ${name}, which stable's schema lacks`;
    try {
      const message = toBinary(input, fromJsonString(input, json, { registry }));
      return { operation: new GrpcCall(target), body: writeFrame(message) };
    } catch {
      return `the file has a call of ${name} whose message is no ${input.typeName}`;
    }
  };
}
