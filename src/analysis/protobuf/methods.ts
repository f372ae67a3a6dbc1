// Decides which gRPC methods a mirror may copy, and finds what is wrong with its list of them.
import type { GrpcCheck } from '../../spec/admin-api/mirrors.js';
import type { MethodTraits } from './types.js';

export type MethodSkipReason = 'grpc-method' | 'grpc-stream' | 'grpc-unknown' | 'grpc-schema';

/** What is known of stable's methods. */
export type KnownMethods =
  | { methods: Map<string, MethodTraits> }
  /** `isRefused` is set if stable has no reflection for the gateway, rather than failed to answer. */
  | { methods?: undefined; problem: string; isRefused: boolean };

const SCHEMA_REMEDY = "turn on reflection in stable, or give the gateway's route a descriptorSet";

const matches = (pattern: string, method: string): boolean =>
  pattern.endsWith('*') ? method.startsWith(pattern.slice(0, -1)) : pattern === method;

/** Says why calls of a method are not copied, or returns undefined if they are. `known` is undefined at first. */
export function whyMethodIsLeftOut(
  method: string,
  listed: string[],
  known: KnownMethods | undefined,
): MethodSkipReason | undefined {
  if (!known?.methods) {
    if (!known?.isRefused) return 'grpc-schema';
    // Only a schema can tell which of the methods that a pattern matches are streams.
    if (listed.includes(method) && !method.endsWith('*')) return undefined;
    return listed.some((pattern) => matches(pattern, method)) ? 'grpc-schema' : 'grpc-method';
  }
  const traits = known.methods.get(method);
  if (!traits) return 'grpc-unknown';
  if (traits.isStream) return 'grpc-stream';
  return traits.hasNoSideEffects || listed.some((pattern) => matches(pattern, method)) ? undefined : 'grpc-method';
}

function whyListedInVain(pattern: string, methods: Map<string, MethodTraits>): string | undefined {
  const found = [...methods].filter(([name]) => matches(pattern, name));
  if (found.some(([, { isStream }]) => !isStream)) return undefined;
  if (found.length > 0) return `grpc.methods lists ${pattern}, which is a stream, and streams are never copied`;
  const [service = '', method = ''] = pattern.toLowerCase().split('/');
  const names = [...methods.keys()];
  const similar = [
    ...names.filter((name) => name.toLowerCase().endsWith(`/${method}`)),
    ...names.filter((name) => name.toLowerCase().includes(`${service}/`)),
    ...names,
  ];
  const examples = [...new Set(similar)].slice(0, 3).join(', ');
  return `grpc.methods lists ${pattern}, which stable's schema lacks${examples && `; it has, for example, ${examples}`}`;
}

/** An error is a mistake in the list. A warning says what the mirror cannot do as things stand. */
export function checkMethods(listed: string[], known: KnownMethods): GrpcCheck {
  const { methods } = known;
  if (!methods) {
    const copiesSome = known.isRefused && listed.some((pattern) => !pattern.endsWith('*'));
    const effect = copiesSome ? 'gRPC replies that differ in their bytes cannot pass' : 'no gRPC call is copied';
    return { errors: [], warnings: [`${effect}, since there is no schema: ${known.problem}; ${SCHEMA_REMEDY}`] };
  }
  const errors = listed.flatMap((pattern) => whyListedInVain(pattern, methods) ?? []);
  const copiesSome = [...methods.keys()].some((method) => !whyMethodIsLeftOut(method, listed, known));
  const remedy = 'list the methods that only read in grpc.methods, or give them idempotency_level = NO_SIDE_EFFECTS';
  return { errors, warnings: copiesSome || errors.length > 0 ? [] : [`no gRPC call is copied: ${remedy}`] };
}
