// A request to a GraphQL service. Its body is read as it passes to the upstream, which never waits for the gateway to
// understand it. It is parsed only once a release, a mirror or the route's sample asks what it is.
import { type CountedStatus, GRAPHQL_ERROR } from '../../common/statuses.js';
import type { RouteConfig } from '../../spec/gateway/config.js';
import { collectBody } from '../collect-body.js';
import { hasMethodIn } from '../downstream/methods.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import type { Operation, OperationSkipReason, OutcomeReader, RewrittenRequest } from '../proxy/operation.js';
import type { UpstreamRequest } from '../proxy/upstream-request.js';
import { type Content, contentOf, urlParameters } from './parameters.js';
import { servicePathOf } from './paths.js';
import { rememberDocument } from './persisted.js';
import { MAX_REQUEST_BYTES, type Reading, readRequest } from './read-request.js';
import { type Finding, readErrors } from './reply-errors.js';

const METHODS = ['GET', 'HEAD', 'POST'];
const HASH_KEY = 'sha256Hash';
const PENDING: Reading = { suffix: '', whyUnsafe: 'unreadable' };

type RequestParts = Pick<UpstreamRequest, 'method' | 'target' | 'path' | 'body'> &
  Partial<Pick<UpstreamRequest, 'upload' | 'websocket' | 'edits'>> & { incoming: Parameters<typeof hasMethodIn>[1] };

class GraphqlOperation implements Operation {
  readonly protocol = 'graphql';
  isComparable = true;
  #reading: Reading = PENDING;
  /** Reads the request. It is set from the end of the body until the first question. */
  #read: (() => Reading) | undefined;
  #mentionsHash = false;

  constructor(private readonly servicePath: string) {}

  onRequest(method: string, target: string, content: Content | undefined): this {
    this.#mentionsHash = target.includes(HASH_KEY) || content?.bytes.includes(HASH_KEY) === true;
    this.#read = (): Reading => readRequest(method, target, content);
    return this;
  }

  get isPending(): boolean {
    return this.#reading === PENDING && !this.#read;
  }

  get path(): string {
    return this.servicePath + this.#understood().suffix || '/';
  }

  get whyUnsafe(): OperationSkipReason | undefined {
    return this.#understood().whyUnsafe;
  }

  get isReadOnly(): boolean {
    return this.whyUnsafe === undefined;
  }

  get rewritten(): RewrittenRequest | undefined {
    const { withText, suffix } = this.#understood();
    if (!withText) return undefined;
    const operation = new GraphqlOperation(this.servicePath);
    operation.#reading = { suffix };
    return { ...withText, operation };
  }

  readOutcome(head: ReplyHead): OutcomeReader | undefined {
    const { status } = head;
    // Some servers ask for a persisted query's text with a 400 or a 404.
    const mayAskForText = this.#mentionsHash && (status === 400 || status === 404);
    return status < 300 || mayAskForText ? readErrors(head, (finding) => this.#judge(status, finding)) : undefined;
  }

  #judge(status: number, finding: Finding): CountedStatus {
    if (finding === 'unknown-hash' && this.#understood().lacksText) {
      this.isComparable = false;
      return 200;
    }
    if (status >= 300) return status;
    if (finding !== 'none') return GRAPHQL_ERROR;
    // Only a text that the service has accepted is kept, since one with a list of allowed hashes takes no text at all.
    const text = this.#mentionsHash ? this.#understood().teaches : undefined;
    if (text !== undefined) rememberDocument(text);
    return status;
  }

  #understood(): Reading {
    this.#reading = this.#read?.() ?? this.#reading;
    this.#read = undefined;
    return this.#reading;
  }
}

/** Returns the operation of a request to one of a route's GraphQL paths, and undefined for any other request. */
export function graphqlOperationOf(
  request: RequestParts,
  headers: string[],
  settings: RouteConfig['graphql'],
): Operation | undefined {
  if (!settings) return undefined;
  const servicePath = servicePathOf(request.path, settings.paths, request.edits?.rewrite?.toUpstream(request.path));
  if (servicePath === undefined || request.websocket || !hasMethodIn(METHODS, request.incoming)) return undefined;
  const { method, target, upload, body } = request;
  // A GET without parameters asks for a page, such as GraphiQL.
  if (method !== 'POST' && !upload && urlParameters(target).size === 0) return undefined;
  const operation = new GraphqlOperation(servicePath);
  if (!upload) return operation.onRequest(method, target, body && contentOf(headers, body));
  collectBody(upload, MAX_REQUEST_BYTES, (bytes, isWhole) =>
    operation.onRequest(method, target, contentOf(headers, bytes, isWhole)),
  );
  return operation;
}
