// Sends the Temporal SDK's log entries, and those of workflows and activities, to Slipway's log.
import { DefaultLogger, type LogEntry, type Logger, type LogLevel as SdkLogLevel } from '@temporalio/worker';
import { redactSecrets } from '../../../activities/redaction.js';
import { messageOf, stackOf } from '../../common/errors.js';
import { oneLine } from '../../common/format.js';
import type { LogLevel } from '../../common/node/log-level.js';
import type { JsonLog } from '../../common/node/logger.js';
import type { Environment } from '../../spec/parse/secrets.js';

/** Picks an entry's fields by name, because the SDK's metadata also holds task tokens and may hold payloads. */
function fieldsOf({ meta = {} }: LogEntry, env: Environment): Record<string, unknown> {
  const summary = (value: unknown): string | undefined =>
    value ? oneLine(redactSecrets(messageOf(value), env)) : undefined;
  const stack = stackOf(meta.error);
  return {
    workflowId: meta.workflowId,
    // Workflows, activities and the SDK's native core each have their own name for the run id.
    runId: meta.runId ?? meta.workflowRunId ?? meta.run_id,
    workflowType: meta.workflowType,
    activity: meta.activityType,
    attempt: meta.attempt,
    state: meta.state,
    reason: summary(meta.reason),
    error: summary(meta.error),
    stack: stack ? redactSecrets(stack, env) : undefined,
  };
}

export function sdkLogger({ level, log }: JsonLog, env: Environment): Logger {
  // The SDK's TRACE is below every level of Slipway's, so no such entry arrives here.
  return new DefaultLogger(level.toUpperCase() as SdkLogLevel, (entry) =>
    log(entry.level.toLowerCase() as LogLevel, redactSecrets(entry.message, env), fieldsOf(entry, env)),
  );
}
