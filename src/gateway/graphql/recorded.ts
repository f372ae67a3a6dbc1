// Recognises GraphQL among the recorded requests of a file, which belong to no route.
import { pathOf, type SavedContent } from '../replay/request-set.js';
import { graphqlOperationOf } from './operation.js';

interface RecordedRequest extends SavedContent {
  method: string;
  target: string;
  headers: string[];
}

/**
 * Gives a query its operation, and drops every other GraphQL request. A request that is not GraphQL is kept as it is,
 * unless it has a body and nothing vouches for that.
 */
export function withGraphqlOperation<Request extends RecordedRequest>(request: Request): Request[] {
  if (request.operation) return [request];
  const { method, target, headers, body } = request;
  const parts = { method, target, path: pathOf(target), body, incoming: { method, headers: {} } };
  const operation = graphqlOperationOf(parts, headers, { paths: [] });
  if (!operation) return body ? [] : [request];
  return operation.isReadOnly ? [{ ...request, operation }] : [];
}
