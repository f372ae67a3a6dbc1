// Editors and hooks run `slipway validate` often, and loading and compiling its 200 modules would be most of its time.
// So it becomes one script, with V8's cache of a run over the examples.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { root } from './stamps.mjs';

const BUNDLED = ['zod', 'yaml'];

const inCli = (name) => join(root, 'dist/src/cli/commands', name);

// This takes the place of validate.js.
// - It requires Node's modules, since to import `node:fs` also loads its streams and promises.
// - A cache fits only one build of Node, so its name says which.
// - The errors are not bundled, since the command that reports one knows it by its class.
// - An adapter's file imports what its client needs, and validate creates no client. So a module outside the bundle is
//   loaded only when one of its exports is used.
// - A plugin imports the package's own modules, so with --plugin the command runs unbundled, on those same modules.
const LOADER = `import { createRequire } from 'node:module';
import * as errors from '../../common/errors.js';
const require = createRequire(import.meta.url);
const { existsSync, readFileSync } = require('node:fs');
const { Script } = require('node:vm');
export const cache = new URL(\`validate-\${process.version}-\${process.platform}-\${process.arch}.cache\`, import.meta.url);
export const script = new Script(readFileSync(new URL('validate-bundle.txt', import.meta.url), 'utf8'), {
  filename: 'validate-bundle.txt',
  cachedData: existsSync(cache) ? readFileSync(cache) : undefined,
});
const onFirstUse = (name) => new Proxy({}, { get: (_, key) => require(name)[key] });
const module = {};
script.runInThisContext()(module, (name) => (name.endsWith('/errors.js') ? errors : onFirstUse(name)));
export const { examine } = module.exports;
export const run = async (file, flags) =>
  (flags.plugins ? await import('./validate-unbundled.js') : module.exports).run(file, flags);
`;

/** Half of zod is translations. The English one is imported by itself. */
const withoutTranslations = {
  name: 'without translations',
  setup: ({ onLoad }) => onLoad({ filter: /zod.v4.locales.index\.js$/ }, () => ({ contents: 'export {}' })),
};

/** Bundles the two packages that parse a spec, and leaves every other outside. */
const onlyParsers = {
  name: 'only parsers',
  setup: ({ onResolve }) =>
    onResolve({ filter: /^[@\w]/ }, ({ path, kind }) =>
      kind === 'entry-point' || BUNDLED.includes(path) ? undefined : { path, external: true },
    ),
};

export async function bundleValidate() {
  const licences = BUNDLED.map((name) => `${name}: ${readFileSync(join(root, 'node_modules', name, 'LICENSE'))}`);
  await build({
    entryPoints: [inCli('validate.js')],
    outfile: inCli('validate-bundle.txt'),
    bundle: true,
    minifyWhitespace: true,
    format: 'cjs',
    platform: 'node',
    external: ['../../common/errors.js', join(root, 'dist/src/common/errors.js')],
    plugins: [withoutTranslations, onlyParsers],
    banner: { js: `/*\n${licences.join('\n')}*/\n(function (module, require) {` },
    footer: { js: '})' },
  });
  renameSync(inCli('validate.js'), inCli('validate-unbundled.js'));
  writeFileSync(inCli('validate.js'), LOADER);
  const { examine, script, cache } = await import(pathToFileURL(inCli('validate.js')));
  for (const name of ['production.yaml', 'availability.yaml', 'resilient-gateway.yaml'])
    await examine(join(root, 'examples', name));
  writeFileSync(cache, script.createCachedData());
}
