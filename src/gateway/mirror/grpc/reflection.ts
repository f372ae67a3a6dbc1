// Asks a gRPC server for its schema. Each round of questions is one call, whose requests are all sent at once.
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { decompress } from '../../../analysis/diff/body.js';
import { readFrames, writeFrame } from '../../../analysis/protobuf/frames.js';
import { RawMessage } from '../../../analysis/protobuf/raw-message.js';
import { missingImports, nameOfFile } from '../../../analysis/protobuf/schema.js';
import { MAX_SCHEMA_BYTES } from '../../../analysis/protobuf/types.js';
import { BodyBuffer, MemoryBudget } from '../../body-buffer.js';
import type { Upstream } from '../../routing/upstream.js';
import { BackgroundRequest } from '../background-request.js';
import { CapturedReply } from '../captured-reply.js';

// These are the field numbers of grpc/reflection/v1/reflection.proto, which v1alpha shares.
const ASK = { fileByName: 3, fileWithSymbol: 4, services: 7 };
const ANSWER = { files: 4, services: 6 };
const ONLY_FIELD = 1;

const MAX_SERVICES = 500;
/** Most servers send a file with all that it imports. One that does not is asked for this many levels of imports. */
const MAX_ROUNDS = 20;
/** A server may send the imports again with each service, so its answers can be larger than its schema. */
const MAX_ANSWER_BYTES = 2 * MAX_SCHEMA_BYTES;
const UNIMPLEMENTED = '12';
/** These are gRPC's PERMISSION_DENIED and UNAUTHENTICATED, and their HTTP statuses. */
const DENIED = ['7', '16', 'HTTP 401', 'HTTP 403'];

/** The server has answered that it has no reflection, or none for this caller. */
export class ReflectionRefused extends Error {
  constructor(
    message: string,
    readonly speaksGrpc = true,
  ) {
    super(message);
  }
}
class NoSuchVersion extends ReflectionRefused {}

export interface ReflectionTarget {
  upstream: Upstream;
  /** Names and values in turn. */
  headers: string[];
  signal: AbortSignal;
}

function call({ upstream, headers, signal }: ReflectionTarget, target: string, body: Buffer): Promise<CapturedReply> {
  signal.throwIfAborted();
  return new Promise((resolve) => {
    const onAbort = (): void => reply.fail('timeout');
    const onCaptured = (): void => {
      signal.removeEventListener('abort', onAbort);
      request.abort();
      resolve(reply);
    };
    const reply = new CapturedReply(new BodyBuffer(MAX_ANSWER_BYTES, new MemoryBudget(Infinity)), { onCaptured });
    const all = [...headers, 'content-type', 'application/grpc', 'te', 'trailers'];
    const request = new BackgroundRequest(upstream, reply, { method: 'POST', target, headers: all, body });
    signal.addEventListener('abort', onAbort);
  });
}

function answersIn(captured: CapturedReply): RawMessage[] {
  if (captured.error) throw new Error(captured.error === 'timeout' ? 'gave no answer in time' : 'could not be reached');
  if (captured.body.overflow) throw new Error(`sent over ${MAX_ANSWER_BYTES / 2 ** 20} MiB of descriptors`);
  const reply = captured.toReply();
  const status = String(reply.headers['grpc-status'] ?? `HTTP ${reply.status}`).slice(0, 10);
  const speaksGrpc = 'grpc-status' in reply.headers;
  if (DENIED.includes(status)) throw new ReflectionRefused("refused reflection to the mirror's headers", speaksGrpc);
  if (status === UNIMPLEMENTED || status === 'HTTP 404') throw new NoSuchVersion('has no reflection', speaksGrpc);
  const frames = status === '0' ? readFrames(reply.body) : undefined;
  if (!frames) throw new Error(`answered reflection with status ${status}`);
  const headers = { 'content-encoding': reply.headers['grpc-encoding'] ?? '' };
  let bytesLeft = MAX_ANSWER_BYTES;
  return frames.map(({ isCompressed, message: body }) => {
    const message = isCompressed ? decompress({ ...reply, headers, body }, bytesLeft) : body;
    if (!message) throw new Error('sent descriptors that do not decompress');
    bytesLeft -= message.length;
    return new RawMessage(message);
  });
}

async function reflectWith(version: string, target: ReflectionTarget): Promise<Uint8Array[]> {
  const path = `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`;
  /** An answer that is an error, as for a symbol that the server does not know, has no `answerField`. */
  const ask = async (question: number, names: string[], answerField: number): Promise<Uint8Array[]> => {
    const requests = names.map((name) => new BinaryWriter().tag(question, WireType.LengthDelimited).string(name));
    const body = Buffer.concat(requests.map((request) => writeFrame(request.finish())));
    const answers = answersIn(await call(target, path, body));
    return answers.flatMap((answer) => answer.messages(answerField)).flatMap((list) => list.bytes(ONLY_FIELD));
  };
  const listed = await ask(ASK.services, ['*'], ANSWER.services);
  const services = listed.map((service) => new RawMessage(service).string(ONLY_FIELD));
  if (services.length > MAX_SERVICES) throw new Error(`lists over ${MAX_SERVICES} services`);

  const files = new Map<string, Uint8Array>();
  let wanted = services;
  for (let round = 0; round < MAX_ROUNDS && wanted.length > 0; round++) {
    const known = files.size;
    for (const file of await ask(round === 0 ? ASK.fileWithSymbol : ASK.fileByName, wanted, ANSWER.files))
      files.set(nameOfFile(file), file);
    if ([...files.values()].reduce((total, { length }) => total + length, 0) > MAX_SCHEMA_BYTES)
      throw new Error(`has over ${MAX_SCHEMA_BYTES / 2 ** 20} MiB of descriptors`);
    wanted = files.size > known ? missingImports([...files.values()]) : [];
  }
  if (files.size === 0) throw new ReflectionRefused('describes no service in its reflection');
  return [...files.values()];
}

/** Resolves to the server's serialized file descriptors. An error's text reads on from the name of the server. */
export async function reflectFiles(target: ReflectionTarget): Promise<Uint8Array[]> {
  try {
    return await reflectWith('v1', target);
  } catch (error) {
    if (error instanceof NoSuchVersion) return reflectWith('v1alpha', target);
    throw error;
  }
}
