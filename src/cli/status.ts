import { adviceFor } from '../report/message.js';
import { auditLine, stepTable } from '../report/terminal.js';
import { statusLine } from './following.js';
import { answer, EXIT, say } from './output.js';
import { type ClientFlags, withClient } from './with-client.js';

export function run(service: string, flags: ClientFlags): Promise<number> {
  return withClient(flags, async (client) => {
    const status = await client.status(service);
    const sections = [stepTable(status), status.audit.map(auditLine), [adviceFor(status) ?? []].flat()].filter(
      (lines) => lines.length > 0,
    );
    answer(flags, status, [statusLine(status), ...sections.flatMap((lines) => ['', ...lines])]);
    if (!status.stale) return 0;
    say(
      'No worker is polling; start one with `slipway worker`. This is the last that Temporal recorded, and the lease may have lapsed since.',
    );
    return EXIT.unavailable;
  });
}
