// Runs a script on the newest LTS release of Node, which it installs outside the checkout.
import { spawnSync } from 'node:child_process';
import { delimiter, join } from 'node:path';
import { install } from './install.mjs';
import { NEWEST_NODE, newestNode } from './tools.mjs';

// npm's `node` package fetches this one in an install script. It is installed directly, since scripts may be disabled.
const name = `node-${process.platform === 'darwin' && process.arch === 'arm64' ? 'bin-' : ''}${process.platform}-${process.arch}`;
install(`Node ${NEWEST_NODE}`, newestNode, (draft, run) =>
  run('npm', ['install', '--silent', '--prefix', draft, `${name}@${NEWEST_NODE}`]),
);
const bin = join(newestNode, 'node_modules', name, 'bin');
const options = { stdio: 'inherit', env: { ...process.env, PATH: bin + delimiter + process.env.PATH } };
for (const args of [['--version'], process.argv.slice(2)]) {
  const { status } = spawnSync(join(bin, 'node'), args, options);
  if (status !== 0) process.exit(status ?? 1);
}
