// Compiles the package, and bundles the workflows so that a worker starts without running webpack.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { bundleWorkflowCode, DefaultLogger } from '@temporalio/worker';
import { buildStamp, root, sourceDigest } from './stamps.mjs';

const require = createRequire(import.meta.url);
const dist = join(root, 'dist');
const digest = sourceDigest();

rmSync(dist, { recursive: true, force: true });
const manifest = require.resolve('typescript/package.json');
execFileSync(process.execPath, [join(dirname(manifest), require(manifest).bin.tsc)], { cwd: root, stdio: 'inherit' });
chmodSync(join(dist, 'src/cli/main.js'), 0o755);

const { code } = await bundleWorkflowCode({
  workflowsPath: join(dist, 'workflows/index.js'),
  logger: new DefaultLogger('ERROR'),
  webpackConfigHook: (config) => ({
    ...config,
    output: { ...config.output, devtoolModuleFilenameTemplate: '[resource-path]' },
  }),
});
writeFileSync(join(dist, 'workflow-bundle.js'), code);
writeFileSync(buildStamp, digest);
