// Starts a release from a program, and waits for it. Usage: node release.mjs SPEC VERSION CANDIDATE_URL
import { connect, loadSpec } from 'slipway';

const [file, version, ...candidate] = process.argv.slice(2);
const spec = await loadSpec(file);
const slipway = await connect();
try {
  const { id } = await slipway.release({ spec, version, candidate, by: 'deploy script' });
  const { outcome, reason } = await slipway.follow(spec.service, { id });
  console.log(`${outcome}: ${reason}`);
  process.exitCode = outcome === 'promoted' ? 0 : 1;
} finally {
  await slipway.close();
}
