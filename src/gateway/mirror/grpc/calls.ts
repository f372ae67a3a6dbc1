// What a mirror does differently for gRPC calls. Start reading here.
//
// Stable's schema (stable-schema.ts) says which methods may be copied, and goes with each pair of replies to the thread
// that compares them (compare-call.ts). The decoding itself is in src/analysis/protobuf.
import { readFrames } from '../../../analysis/protobuf/frames.js';
import { checkMethods, type MethodSkipReason, whyMethodIsLeftOut } from '../../../analysis/protobuf/methods.js';
import { MAX_METHODS_NAMED } from '../../../analysis/shadow/grpc.js';
import type { GrpcView, MirrorSettings } from '../../../spec/admin-api/mirrors.js';
import { GRPC_METHOD } from '../../../spec/service/mirror.js';
import type { BodyBuffer } from '../../body-buffer.js';
import { type UpstreamRequest, upstreamTargetOf } from '../../proxy/upstream-request.js';
import type { BodyComparer } from '../body-comparer.js';
import type { MirrorContext } from '../types.js';
import type { LoadedSchema } from './load-schema.js';
import { StableSchema } from './stable-schema.js';

/** Returns a name such as `shop.v1.Catalog/GetItem`, or undefined if the request is no gRPC call. */
const methodOf = (request: UpstreamRequest): string | undefined =>
  request.operation?.protocol === 'grpc' ? upstreamTargetOf(request).slice(1) : undefined;

export class GrpcCalls {
  readonly schema: StableSchema;
  readonly #listed: string[];
  /** The reason for each method that was not copied, or whose replies could not be compared. */
  readonly #leftOut = new Map<string, string>();
  /** The listed methods that have turned out to be streams, where there is no schema to say so. */
  readonly #streams = new Set<string>();
  #problems: string[] = [];

  constructor(
    { grpc, headers }: MirrorSettings,
    private readonly context: MirrorContext,
  ) {
    this.#listed = grpc?.methods ?? [];
    this.schema = new StableSchema(context, headers, (loaded) => this.#onSchema(loaded));
  }

  /** Says why a gRPC call may be neither copied, repeated nor replayed, or returns undefined if it may. */
  whyLeftOut(request: UpstreamRequest): MethodSkipReason | undefined {
    const method = methodOf(request) ?? '';
    const known = this.schema.current();
    const reason = this.#reasonFor(method, known);
    if (reason && known) this.#name(method, reason);
    return reason;
  }

  /** Whether a call's request, or stable's reply to it, has several messages. Its method is then copied no more. */
  revealsStream(request: UpstreamRequest, body: BodyBuffer | undefined): boolean {
    const method = methodOf(request);
    if (!method || !body || this.schema.current()?.methods || readFrames(body.bytes(), 2)?.length !== 2) return false;
    this.#streams.add(method);
    return true;
  }

  /** Returns what compares the replies to a request: for a gRPC call, a comparer that decodes them first. */
  comparerFor(request: UpstreamRequest): Pick<BodyComparer, 'compare'> {
    const { comparer } = this.context;
    const method = methodOf(request);
    if (!method) return comparer;
    const known = this.schema.current();
    const grpc = { method, descriptors: known?.methods && known.descriptors };
    return {
      compare: async (job) => {
        const found = await comparer.compare({ ...job, grpc });
        if (found?.skipped) this.#name(method, found.skipped);
        return found;
      },
    };
  }

  view(): GrpcView | undefined {
    if (this.#problems.length + this.#leftOut.size === 0) return undefined;
    return { problems: this.#problems, leftOut: Object.fromEntries(this.#leftOut) };
  }

  #reasonFor(method: string, known: LoadedSchema | undefined): MethodSkipReason | undefined {
    const isStream = !known?.methods && this.#streams.has(method);
    return isStream ? 'grpc-stream' : whyMethodIsLeftOut(method, this.#listed, known);
  }

  /** A client chooses the path, so only a few are named, and only those that look like a method. */
  #name(method: string, reason: string): void {
    const isFull = this.#leftOut.size >= MAX_METHODS_NAMED / (reason === 'grpc-unknown' ? 3 : 1);
    if (this.#leftOut.has(method) || (!isFull && GRPC_METHOD.test(method))) this.#leftOut.set(method, reason);
  }

  #onSchema(loaded: LoadedSchema): void {
    const { errors, warnings } = checkMethods(this.#listed, loaded);
    const problems = [...errors, ...warnings];
    for (const problem of problems) if (!this.#problems.includes(problem)) this.context.warn?.(problem);
    this.#problems = problems;
    for (const method of this.#leftOut.keys()) {
      const wasNotCopied = this.#leftOut.get(method)?.startsWith('grpc-');
      if (wasNotCopied && !this.#reasonFor(method, loaded)) this.#leftOut.delete(method);
    }
  }
}
