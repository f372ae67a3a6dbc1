const MAX_CAUSES = 5;

/** `bad-input`: the request is wrong and nothing was touched. `unavailable`: it could not be carried out now. */
export type ErrorCode = 'bad-input' | 'unavailable';

/** A failure whose message tells a user the cause. */
export class SlipwayError extends Error {
  override readonly name = 'SlipwayError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** Throws a `bad-input` error. It can stand in an expression, as in `value ?? refuse('…')`. */
export function refuse(why: string): never {
  throw new SlipwayError('bad-input', why);
}

export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // A connection that fails on every address of a host is an AggregateError with no message of its own.
  return error.message || (error instanceof AggregateError ? messageOf(error.errors[0]) : error.name);
}

/** Returns the stack of an error followed by those of its causes, or an empty string if none of them has a stack. */
export function stackOf(error: unknown): string {
  const stacks: string[] = [];
  let current = error as { stack?: unknown; cause?: unknown } | null | undefined;
  // The limit also ends a chain of causes that leads back to itself.
  for (let depth = 0; current && depth <= MAX_CAUSES; depth++) {
    if (typeof current.stack === 'string' && current.stack) stacks.push(current.stack);
    current = current.cause as typeof current;
  }
  return stacks.join('\nCaused by: ');
}

/** Returns the `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}
