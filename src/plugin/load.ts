// Loads the modules that `--plugin` names.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isAbsolute, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { adaptersOf, createRegistry, type Plugin } from '../../activities/registry.js';
import { codeOf, messageOf, refuse, SlipwayError } from '../common/errors.js';
import { oneLine } from '../common/format.js';

const IMPORT_CONDITIONS = ['node', 'import', 'default'];

const isExplicitPath = (name: string): boolean => name.startsWith('.') || isAbsolute(name);

/** Returns the file that an entry of a package's `exports` gives to `import`. */
function importTarget(entry: unknown): string | undefined {
  if (typeof entry === 'string') return entry;
  const matching = Object.entries(entry ?? {}).filter(([condition]) => IMPORT_CONDITIONS.includes(condition));
  return matching.map(([, inner]) => importTarget(inner)).find(Boolean);
}

function packageEntry(directory: string, subpath = '.'): string | undefined {
  const manifest = join(directory, 'package.json');
  if (!existsSync(manifest)) return undefined;
  const { exports } = JSON.parse(readFileSync(manifest, 'utf8')) as { exports?: Record<string, unknown> };
  const target = importTarget(exports?.[subpath] ?? (subpath === '.' ? exports : undefined));
  return target && join(directory, target);
}

/**
 * Returns the file of a path or a package, as seen from a directory, or undefined if there is none. Node can resolve
 * from another directory only as `require` does, which sees neither a folder's `exports` nor those for `import` alone.
 */
function findModule(name: string, from: string): string | undefined {
  const require = createRequire(join(from, 'package.json'));
  const path = resolve(from, name);
  const isPath = isExplicitPath(name) || statSync(path, { throwIfNoEntry: false })?.isFile();
  const [, packageName = '', subpath = ''] = /^((?:@[^/]+\/)?[^/]+)(.*)$/.exec(name) ?? [];
  const directories = isPath ? [path] : (require.resolve.paths(name) ?? []).map((folder) => join(folder, packageName));
  const directory = directories.find((one) => existsSync(join(one, 'package.json')));
  const exported = directory && packageEntry(directory, isPath ? '.' : `.${subpath}`);
  if (exported) return exported;
  try {
    return require.resolve(isPath ? path : name);
  } catch (error) {
    if (codeOf(error) === 'MODULE_NOT_FOUND') return undefined;
    throw error;
  }
}

function whyNotFound(name: string, from: string): string {
  if (!existsSync(resolve(from, name))) return `no such file or installed package, from ${from}`;
  return isExplicitPath(name)
    ? "that folder has no entry point; name the module's file, or add a package.json"
    : `no such package is installed; for the folder of that name, write ./${name}`;
}

async function importPlugin(name: string, from: string): Promise<Plugin> {
  let file: string | undefined;
  try {
    file = findModule(name, from);
    if (!file) refuse(oneLine(`--plugin ${name}: ${whyNotFound(name, from)}`));
    return await import(pathToFileURL(file).href);
  } catch (error) {
    if (error instanceof SlipwayError) throw error;
    // A module's syntax error has no position when it is caught. Node prints that only if the error is not caught.
    const hint = file && error instanceof SyntaxError ? `; \`node ${file}\` shows where` : '';
    return refuse(oneLine(`--plugin ${name} cannot be loaded: ${messageOf(error)}${hint}`));
  }
}

/** Imports each plugin, by path or package name. Throws if one is missing, has no adapters, or repeats a key. */
export async function loadPlugins(names: readonly string[] = [], from = process.cwd()): Promise<Plugin[]> {
  const plugins: Plugin[] = [];
  for (const name of names) {
    plugins.push(adaptersOf(await importPlugin(name, from), `--plugin ${name}`));
    try {
      createRegistry(plugins);
    } catch (error) {
      refuse(`--plugin ${name}: ${messageOf(error)}`);
    }
  }
  return plugins;
}
