// Holds imports to one direction: cli → runtime → workflows and activities → pure modules → spec types.
// Usage: node scripts/check-imports.mjs [FOLDER]
import { readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { root, sourceFiles } from './stamps.mjs';

/** These decide and format, and do no I/O. Workflows may import them. */
const DECISIONS = [
  'src/analysis/causes',
  'src/analysis/gate',
  'src/availability',
  'src/common',
  'src/doctor',
  'src/redeliver',
  'src/release',
  'src/report',
  'src/runs',
  'src/scaling',
];
/** These do no I/O either, but use Node's modules or are too large for the workflow bundle. */
const ANALYSIS = ['src/analysis/diff', 'src/analysis/endpoints', 'src/analysis/protobuf', 'src/analysis/shadow'];
const BASE = [...DECISIONS, ...ANALYSIS, 'src/common/node', 'src/spec'];

const pure = (values, types = []) => ({
  values: [...values, 'src/common'],
  types: [...types, 'src/spec'],
  packages: [],
});

// A file's layer is the longest of these paths that it is under. A layer may import `values` in any way, and `types`
// only with `import type`. Without `packages`, it may import any package.
const LAYERS = {
  'src/index': {
    values: [...BASE, 'src/runtime', 'src/resilience', 'src/resilience/deadline', 'src/plugin', 'activities'],
  },
  'src/cli': { values: [...BASE, 'src/runtime', 'src/gateway', 'src/scaling/backtest', 'src/plugin', 'activities'] },
  'src/runtime': { values: [...BASE, 'src/plugin', 'activities'], types: ['workflows'] },
  'src/plugin': { values: [...BASE, 'activities'] },
  workflows: {
    values: DECISIONS,
    types: ['activities', 'src/spec'],
    packages: ['@temporalio/workflow', '@temporalio/common'],
  },
  activities: { values: [...BASE, 'activities/replay'] },
  // A replay from a file runs the gateway's own mirror on the worker.
  'activities/replay': { values: [...BASE, 'activities', 'src/gateway'] },
  'src/gateway': {
    values: [
      ...ANALYSIS,
      'src/common',
      'src/common/node',
      'src/redeliver',
      'src/resilience',
      'src/resilience/deadline',
      'src/runs',
      'src/spec',
    ],
  },
  'src/report': pure(DECISIONS, ['src/analysis/shadow', 'src/scaling/backtest']),
  'src/doctor': pure(['src/release']),
  'src/release': pure(['src/analysis/causes', 'src/analysis/gate', 'src/runs', 'src/scaling'], ['src/analysis/shadow']),
  'src/availability': pure(['src/analysis/gate', 'src/runs']),
  'src/scaling': pure(['src/runs']),
  'src/scaling/backtest': { values: ['src/scaling', 'src/spec', 'src/common'] },
  'src/redeliver': pure(['src/runs']),
  'src/runs': pure([], ['src/release']),
  'src/analysis/gate': pure([]),
  'src/analysis/causes': pure([], ['src/analysis/shadow']),
  'src/analysis/shadow': pure(['src/analysis/causes', 'src/analysis/diff', 'src/analysis/gate']),
  'src/analysis/endpoints': { values: ['src/analysis/shadow', 'src/common'], packages: ['node:http'] },
  'src/analysis/protobuf': { values: ['src/analysis/diff', 'src/common'], types: ['src/analysis/shadow', 'src/spec'] },
  'src/analysis/diff': { values: ['src/common'], packages: ['node:zlib', 'node:module', 'htmlparser2'] },
  'src/resilience': { values: ['src/common'], packages: [] },
  'src/resilience/deadline': { values: ['src/common'] },
  'src/spec': {
    values: ['src/common', 'src/common/node', 'src/resilience/deadline', 'src/scaling'],
    types: ['activities'],
  },
  'src/common/node': { values: ['src/common'] },
  'src/common': { values: [], packages: [] },
};

const IMPORT = /^(?:import|export)\s+(type\s)?(?:[^'";]*?\sfrom\s+)?['"]([^'"]+)['"]|\bimport\(['"]([^'"]+)['"]\)/gm;

function layerOf(file) {
  const path = file.replace(/\.[jt]s$/, '');
  const under = Object.keys(LAYERS).filter((layer) => path === layer || path.startsWith(`${layer}/`));
  return under.sort((a, b) => b.length - a.length)[0] ?? posix.dirname(file);
}

const importsIn = (text) =>
  [...text.matchAll(IMPORT)].map(([, typeOnly, fixed, dynamic]) => ({ specifier: fixed ?? dynamic, typeOnly }));

const resolve = (file, specifier) => posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts');

function layerViolations(file, imports) {
  const layer = layerOf(file);
  const rule = LAYERS[layer];
  if (!rule) return [`${file}: "${layer}" is not a layer that scripts/check-imports.mjs knows`];
  return imports.flatMap(({ specifier, typeOnly }) => {
    if (!specifier.startsWith('.')) {
      const isAllowed = !rule.packages || rule.packages.includes(specifier);
      return isAllowed ? [] : [`${file}: ${layer} may not import ${specifier}`];
    }
    const other = layerOf(resolve(file, specifier));
    if (other === layer || rule.values.includes(other)) return [];
    if (rule.types?.includes(other)) return typeOnly ? [] : [`${file}: ${layer} may import only types from ${other}`];
    return [`${file}: ${layer} may not import ${other}`];
  });
}

/** Finds the import cycles inside a folder. Biome finds cycles of values everywhere, but it ignores type imports. */
function cyclesIn(folder, importsByFile) {
  const cycles = [];
  const finished = new Set();
  function visit(file, path) {
    if (!file.startsWith(`${folder}/`) || finished.has(file)) return;
    if (path.includes(file)) {
      cycles.push(`an import cycle: ${[...path.slice(path.indexOf(file)), file].join(' → ')}`);
      return;
    }
    for (const { specifier } of importsByFile.get(file) ?? []) {
      if (specifier.startsWith('.')) visit(resolve(file, specifier), [...path, file]);
    }
    finished.add(file);
  }
  for (const file of importsByFile.keys()) visit(file, []);
  return cycles;
}

const base = process.argv[2] ?? root;
const files = sourceFiles(base);
const importsByFile = new Map(files.map((file) => [file, importsIn(readFileSync(join(base, file), 'utf8'))]));
const violations = [
  ...files.flatMap((file) => layerViolations(file, importsByFile.get(file))),
  ...cyclesIn('src/gateway', importsByFile),
];
console.log(violations.length ? violations.join('\n') : `Imports point one way in ${files.length} files.`);
process.exitCode = violations.length ? 1 : 0;
