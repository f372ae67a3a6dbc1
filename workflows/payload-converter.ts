import { DefaultPayloadConverter, type Payload } from '@temporalio/common';
import { UNREADABLE } from '../src/release/commands.js';

/** A signal's payload is decoded before its handler runs. One that threw would block the run, and every rollback too. */
class ForgivingConverter extends DefaultPayloadConverter {
  override fromPayload<T>(payload: Payload, ...context: never[]): T {
    try {
      return super.fromPayload(payload, ...context);
    } catch {
      return UNREADABLE as T;
    }
  }
}

export const payloadConverter = new ForgivingConverter();
