// Adds up and explains what mirrors say of the gRPC calls that they leave out.
import type { GrpcView } from '../../spec/admin-api/mirrors.js';

/** The lists are short, because they enter the workflow's history with every window. */
export const MAX_METHODS_NAMED = 30;
const MAX_PROBLEMS = 3;

export function mergeGrpcViews(views: { grpc?: GrpcView }[]): GrpcView | undefined {
  const all = views.flatMap(({ grpc }) => grpc ?? []);
  if (all.length === 0) return undefined;
  const leftOut = new Map(all.flatMap((view) => Object.entries(view.leftOut)));
  return {
    problems: [...new Set(all.flatMap(({ problems }) => problems))].slice(0, MAX_PROBLEMS),
    leftOut: Object.fromEntries([...leftOut].slice(0, MAX_METHODS_NAMED)),
  };
}

/** Adds to the reason why a step has no evidence what keeps gRPC calls from giving any, and the remedy. */
export function withGrpcAdvice(reason: string, grpc: GrpcView | undefined, hasCopied: boolean): string {
  const { problems = [], leftOut = {} } = grpc ?? {};
  const having = (why: string): string =>
    Object.keys(leftOut)
      .filter((method) => leftOut[method] === why)
      .slice(0, 3)
      .join(', ');
  const unlisted = !hasCopied && problems.length === 0 && having('grpc-method');
  const undecodable = having('wrong-schema');
  return [
    reason,
    ...problems,
    unlisted && `to copy a method that only reads, list it in grpc.methods; stable was called with ${unlisted}`,
    undecodable && `stable's own replies to ${undecodable} do not fit the schema; update the descriptorSet`,
  ]
    .filter(Boolean)
    .join('; ');
}
