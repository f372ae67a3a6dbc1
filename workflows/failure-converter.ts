import { DefaultFailureConverter } from '@temporalio/common';

/**
 * Moves a failure's message into a payload, where a codec can encrypt it. Use it only with a codec: without one, it
 * merely hides the message from the web UI.
 */
export const failureConverter = new DefaultFailureConverter({ encodeCommonAttributes: true });
