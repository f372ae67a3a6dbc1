// Installs and builds whatever is missing or out of date, so that `npm start` and `npm test` work on a fresh clone.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { buildStamp, installStamp, isCurrent, lockDigest, root, sourceDigest } from './stamps.mjs';

function run(command, args, shell = false) {
  // Output goes to stderr: stdout belongs to the command that follows.
  const { status } = spawnSync(command, args, { cwd: root, stdio: ['ignore', 2, 2], shell });
  if (status !== 0) process.exit(status ?? 1);
}

if (!isCurrent(installStamp, lockDigest())) {
  console.error('Installing dependencies');
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'], process.platform === 'win32');
  writeFileSync(installStamp, lockDigest());
}
if (process.argv.includes('--force') || !isCurrent(buildStamp, sourceDigest())) {
  console.error('Building');
  run(process.execPath, ['scripts/build.mjs']);
}
