import { asFailure, isFailure } from '../../activities/failures.js';
import { messageOf, SlipwayError } from '../common/errors.js';

/**
 * Rethrows an adapter's error as a `SlipwayError`. It is for adapters that a command calls directly, outside any
 * activity.
 */
export function throwAsUserError(error: unknown): never {
  throw new SlipwayError(isFailure(asFailure(error), 'badInput') ? 'bad-input' : 'unavailable', messageOf(error));
}
