// Computes digests that tell whether node_modules and dist are current. File times cannot, since a checkout resets
// them.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));
export const buildStamp = join(root, 'dist/.built');
export const installStamp = join(root, 'node_modules/.slipway-installed');

export function sourceFiles(base = root) {
  return ['src', 'workflows', 'activities']
    .filter((folder) => existsSync(join(base, folder)))
    .flatMap((folder) => readdirSync(join(base, folder), { recursive: true }).map((file) => join(folder, file)))
    .filter((file) => file.endsWith('.ts'))
    .map((file) => file.replaceAll('\\', '/'))
    .sort();
}

function digest(files) {
  const hash = createHash('sha256');
  for (const file of files.filter((name) => existsSync(join(root, name)))) {
    hash.update(file).update(readFileSync(join(root, file)));
  }
  return hash.digest('hex');
}

export const lockDigest = () => digest(['package-lock.json']);
export const sourceDigest = () =>
  digest([...sourceFiles(), 'package-lock.json', 'tsconfig.json', 'scripts/build.mjs', 'scripts/bundle-validate.mjs']);
export const isCurrent = (stamp, value) => existsSync(stamp) && readFileSync(stamp, 'utf8') === value;
