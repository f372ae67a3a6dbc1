import { DefaultPayloadConverter, type Payload } from '@temporalio/common';
import { UNREADABLE } from '../src/runs/commands.js';

/**
 * Returns `UNREADABLE` for a payload that cannot be decoded. The SDK decodes a signal's payload before its handler runs,
 * and an exception there would block the run, including every rollback.
 */
class LenientPayloadConverter extends DefaultPayloadConverter {
  override fromPayload<T>(payload: Payload, ...context: never[]): T {
    try {
      return super.fromPayload(payload, ...context);
    } catch {
      return UNREADABLE as T;
    }
  }
}

export const payloadConverter = new LenientPayloadConverter();
