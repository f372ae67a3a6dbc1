// Finds `errors` in a GraphQL reply as it streams by.
import { mediaTypeOf } from '../../analysis/diff/body.js';
import type { CountedStatus } from '../../common/statuses.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import type { OutcomeReader } from '../proxy/operation.js';
import { Decompressor } from './decompressor.js';
import { eventData } from './event-data.js';
import { MemberScanner, type MemberVisitor } from './member-scanner.js';

const MAX_ERRORS_BYTES = 2048;
/** The parts of an incremental reply, or of a subscription's, have their own results under these keys. */
const NESTED_RESULTS = ['incremental', 'completed', 'payload'];
const NO_ERRORS = /^(?:null|\[\s*\])$/;
const ASKS_FOR_TEXT = /"(?:PersistedQueryNot(?:Found|Supported)|PERSISTED_QUERY_NOT_(?:FOUND|SUPPORTED))"/;

/** What a reply's `errors` amount to. `unknown-hash` is a server that only asks for a persisted query's text. */
export type Finding = 'none' | 'unknown-hash' | 'errors';

class ErrorsReader implements OutcomeReader, MemberVisitor {
  #finding: Finding = 'none';
  readonly #scan: (bytes: Buffer) => void;
  readonly #decompressor: Decompressor | undefined;

  constructor(
    isEventStream: boolean,
    coding: string,
    private readonly judge: (finding: Finding) => CountedStatus,
  ) {
    // The scanner passes over the boundaries and headers of a multipart reply by itself, as they have no braces.
    const scanner = new MemberScanner(this, MAX_ERRORS_BYTES);
    const scan = (bytes: Buffer): void => scanner.write(bytes);
    this.#scan = isEventStream ? eventData(scan) : scan;
    this.#decompressor = coding === 'identity' ? undefined : new Decompressor(coding, this.#scan);
  }

  data(chunk: Buffer): void {
    if (this.#finding === 'errors') return;
    if (this.#decompressor) this.#decompressor.write(chunk);
    else this.#scan(chunk);
  }

  end(): CountedStatus | Promise<CountedStatus> {
    return this.#decompressor?.end().then(() => this.judge(this.#finding)) ?? this.judge(this.#finding);
  }

  onKey(key: string): 'keep' | 'enter' | 'skip' {
    if (key === 'errors') return 'keep';
    return NESTED_RESULTS.includes(key) ? 'enter' : 'skip';
  }

  onValue(_key: string, json: string): void {
    if (this.#finding !== 'errors' && !NO_ERRORS.test(json))
      this.#finding = ASKS_FOR_TEXT.test(json) ? 'unknown-hash' : 'errors';
  }
}

/** Returns a reader whose outcome is what `judge` makes of the reply's errors, or undefined if it cannot be read. */
export function readErrors(head: ReplyHead, judge: (finding: Finding) => CountedStatus): OutcomeReader | undefined {
  const type = mediaTypeOf(head.get('content-type'));
  const coding = head.get('content-encoding')?.toLowerCase() || 'identity';
  if (type === 'text/html' || (coding !== 'identity' && !Decompressor.knows(coding))) return undefined;
  return new ErrorsReader(type === 'text/event-stream', coding, judge);
}
