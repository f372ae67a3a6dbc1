// Runs h2spec, the conformance suite for HTTP/2, against the gateway and against a bare server of Node's.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { h2specTools } from '../scripts/tools.mjs';
import { inFrontOf } from '../test/support/gateways.mjs';
import { scratch } from '../test/support/helpers.mjs';
import { launch } from '../test/support/processes.mjs';
import { http2Upstream } from './proxies.mjs';
import { scoped } from './tools.mjs';

export const title = "h2spec's cases that pass, in clear text";

/** Returns whether each case passed, by its name. */
async function casesOn(context, { url }) {
  const report = join(scratch(context).dir, 'report.xml');
  const args = ['-h', '127.0.0.1', '-p', new URL(url).port, '--junit-report', report];
  await launch(context, join(h2specTools, 'h2spec'), args).exited;
  const cases = readFileSync(report, 'utf8').matchAll(
    /<testcase package="(.*?)" classname="(.*?)".*?>(.*?)<\/testcase>/gs,
  );
  return [...cases].map(([, section, name, result]) => ({ name: `${section} ${name}`, passed: result.trim() === '' }));
}

export const run = () =>
  scoped(async (context) => {
    const bare = await http2Upstream(context);
    const gw = await inFrontOf(context, bare, { protocol: 'http2' }, {}, { ownProcess: true });
    const theirs = await casesOn(context, bare);
    const ours = await casesOn(context, gw);
    for (const [i, { name, passed }] of ours.entries())
      if (!passed || !theirs[i].passed) console.log(`Node ${theirs[i].passed}, Slipway ${passed}: ${name}`);
    const row = (cases) => ({ cases: cases.length, passed: cases.filter(({ passed }) => passed).length });
    return {
      rows: { "Node's server": row(theirs), 'Slipway in front of it': row(ours) },
      target: "as many as on Node's bare server",
      met: row(theirs).passed > 0 && row(ours).passed >= row(theirs).passed,
    };
  });
