import { join, relative } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));

/**
 * A Vite plugin by which tests run the source, and not a build that may be stale.
 *
 * The helpers in `test/support` are shared with the benchmarks, which plain Node runs. They import `#slipway/…`, which
 * is `dist/` to Node and the source here. A process or a thread that the source starts can only be built code, so in the
 * source `import.meta.url` is the file's place in `dist/`.
 */
export function fromSource() {
  return {
    name: 'slipway-from-source',
    enforce: 'pre',
    resolveId(id) {
      return id.startsWith('#slipway/') ? join(root, id.slice('#slipway/'.length).replace(/\.js$/, '.ts')) : undefined;
    },
    transform(code, id) {
      const file = relative(root, id);
      if (!/^(src|activities)[\\/]/.test(file) || !code.includes('import.meta.url')) return undefined;
      const built = pathToFileURL(join(root, 'dist', file.replace(/\.ts$/, '.js')));
      return { code: code.replaceAll('import.meta.url', JSON.stringify(built.href)), map: null };
    },
  };
}
