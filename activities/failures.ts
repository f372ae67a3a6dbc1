// The one place that sorts failures into those worth trying again and those that are final.
import { ApplicationFailure } from '@temporalio/common';
import { messageOf, SlipwayError } from '../src/common/errors.js';
import { oneLine } from '../src/common/format.js';
import { FAILURES } from '../src/release/names.js';

type Kind = keyof typeof FAILURES;

export function failure(kind: Kind, message: string): ApplicationFailure {
  const error = ApplicationFailure.create({
    type: FAILURES[kind],
    message: oneLine(message),
    nonRetryable: kind !== 'unavailable',
  });
  // These are expected, and a stack trace would bury the message in the web UI.
  error.stack = '';
  return error;
}

export const isFailure = (error: unknown, kind: Kind): boolean =>
  error instanceof ApplicationFailure && error.type === FAILURES[kind];

export function asFailure(error: unknown): ApplicationFailure {
  if (error instanceof ApplicationFailure) return error;
  return failure(
    error instanceof SlipwayError && error.code === 'bad-input' ? 'badInput' : 'unavailable',
    messageOf(error),
  );
}
