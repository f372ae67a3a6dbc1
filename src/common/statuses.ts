/** Whether a status is one of `patterns`, such as `429` or `5xx`. */
export const matchesStatus = (status: string, patterns: readonly string[]): boolean =>
  patterns.includes(status) || (status.length === 3 && patterns.includes(`${status[0]}xx`));

/** The status of a request that got no reply. */
export const NO_REPLY = '0';

/**
 * The gRPC codes that blame the server: unknown, deadline exceeded, unimplemented, internal, unavailable, data loss.
 */
export const GRPC_SERVER_ERRORS: readonly string[] = ['2', '4', '12', '13', '14', '15'];

/** Returns the status that a gRPC call is counted under. A successful call counts as a 200. */
export const grpcStatus = (code: string): string => (code === '0' ? '200' : `grpc ${code}`);

/** The status of a GraphQL reply that has `errors` under a 200. */
export const GRAPHQL_ERROR = 'graphql error';

/** What the gateway counts a reply under: its HTTP status, or a name such as `grpc 14` or `graphql error`. */
export type CountedStatus = number | string;

/** The errors that have no HTTP status of their own. */
export const NAMED_ERRORS: ReadonlySet<string> = new Set([...GRPC_SERVER_ERRORS.map(grpcStatus), GRAPHQL_ERROR]);

/** Whether a status is an error. A gRPC server error or a GraphQL error always is, whatever `errorStatuses` holds. */
export const isErrorStatus = (status: string, errorStatuses: readonly string[]): boolean =>
  matchesStatus(status, errorStatuses) || NAMED_ERRORS.has(status);

/** Whether a status blames the server, whatever a spec says. */
export const isServerError = (status: CountedStatus): boolean =>
  typeof status === 'number' ? status >= 500 : NAMED_ERRORS.has(status);

export const isGrpcServerError = (status: CountedStatus): boolean =>
  typeof status === 'string' && status !== GRAPHQL_ERROR && NAMED_ERRORS.has(status);

/** Whether the path of a difference names a reply's status, which says more than any other part of it. */
export const isStatusPath = (path: string): boolean => path === 'status' || path === 'grpc-status';
