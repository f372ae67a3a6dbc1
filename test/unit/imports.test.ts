import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { root, scratch } from '../support/helpers.mjs';
import { launch } from '../support/processes.mjs';

test.for([
  ['workflows/a.ts', "import type { A } from '../activities/a.js';", 0],
  ['workflows/a.ts', "import {\n  a,\n} from '../activities/a.js';", 1],
  ['workflows/a.ts', "import { a } from 'node:fs';", 1],
  ['src/release/a.ts', "export { a } from '../runtime/a.js';", 1],
  ['src/runtime/a.ts', "const a = await import('../cli/a.js');", 1],
  ['src/gateway/a.ts', "import type { A } from './a.js';", 1],
  ['src/gateway/a.ts', "import type { B } from './b.js';", 0],
  ['src/unknown/a.ts', '', 1],
])('the import check: %s with %j exits %i', async ([file, text, code], context) => {
  const { dir, write } = scratch(context);
  mkdirSync(dirname(join(dir, file)), { recursive: true });
  write(file, text);
  const result = await launch(context, process.execPath, [join(root, 'scripts/check-imports.mjs'), dir]).exited;
  expect(result).toMatchObject({ code, stdout: expect.stringContaining(code ? file : 'one way') });
});
