// Installs the programs that `npm run test:full` and `npm run bench` need, where Debian's packages can be had.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const PACKAGES = {
  nginx: 'nginx-light',
  wrk: 'wrk',
  'redis-server': 'redis-server',
  promtool: 'prometheus',
  chromium: 'chromium',
  openssl: 'openssl',
  tmux: 'tmux',
  pgrep: 'procps',
};

const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
const has = (program) => folders.some((folder) => existsSync(join(folder, program)));
const missing = Object.keys(PACKAGES).filter((program) => !has(program));

function aptGet(...args) {
  const asRoot = process.getuid?.() === 0 ? [] : ['sudo'];
  const [command, ...rest] = [...asRoot, 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq', ...args];
  return spawnSync(command, rest, { stdio: ['inherit', 2, 2] }).status === 0;
}

if (missing.length > 0) {
  console.error(`Installing ${missing.join(', ')}`);
  const names = missing.map((program) => PACKAGES[program]);
  if (!(has('apt-get') && aptGet('update') && aptGet('install', '-y', '--no-install-recommends', ...names))) {
    console.error(`Install these yourself, and put them on the PATH: ${missing.join(', ')}`);
    process.exit(1);
  }
}
