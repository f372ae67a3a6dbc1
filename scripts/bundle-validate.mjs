// Editors and hooks run `slipway validate` often, and loading and compiling its 200 modules would be most of its time.
// So it becomes one script, with V8's cache of a run over the examples.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { root } from './stamps.mjs';

const inCli = (name) => join(root, 'dist/src/cli/commands', name);

// A cache fits one build of Node. The errors are not bundled, since the command that reports one knows it by its class.
const LOADER = `import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';
import * as errors from '../../common/errors.js';
export const cache = new URL(\`validate-\${process.version}-\${process.platform}-\${process.arch}.cache\`, import.meta.url);
export const script = new Script(readFileSync(new URL('validate-bundle.txt', import.meta.url), 'utf8'), {
  filename: 'validate-bundle.txt',
  cachedData: existsSync(cache) ? readFileSync(cache) : undefined,
});
const [module, require] = [{}, createRequire(import.meta.url)];
script.runInThisContext()(module, (name) => (name.endsWith('/errors.js') ? errors : require(name)));
export const { run, examine } = module.exports;
`;

export async function bundleValidate() {
  const licences = ['zod', 'yaml'].map(
    (name) => `${name}: ${readFileSync(join(root, 'node_modules', name, 'LICENSE'))}`,
  );
  // Half of zod is translations. The English one is imported by itself.
  const setup = ({ onLoad }) => onLoad({ filter: /zod.v4.locales.index\.js$/ }, () => ({ contents: 'export {}' }));
  await build({
    entryPoints: [inCli('validate.js')],
    outfile: inCli('validate-bundle.txt'),
    bundle: true,
    minifyWhitespace: true,
    format: 'cjs',
    platform: 'node',
    external: ['../../common/errors.js', join(root, 'dist/src/common/errors.js')],
    plugins: [{ name: 'one language', setup }],
    banner: { js: `/*\n${licences.join('\n')}*/\n(function (module, require) {` },
    footer: { js: '})' },
  });
  writeFileSync(inCli('validate.js'), LOADER);
  const { examine, script, cache } = await import(pathToFileURL(inCli('validate.js')));
  for (const name of ['production.yaml', 'availability.yaml', 'resilient-gateway.yaml'])
    await examine(join(root, 'examples', name));
  writeFileSync(cache, script.createCachedData());
}
