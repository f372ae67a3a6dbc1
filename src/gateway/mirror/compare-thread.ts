// The entry of the thread that decodes and compares bodies.
import { parentPort } from 'node:worker_threads';
import { type CompiledRules, compileRules } from '../../analysis/diff/rules.js';
import { diffFields } from '../../analysis/shadow/fields.js';
import { Redactor } from '../../analysis/shadow/redaction.js';
import type { CompareJob } from './body-comparer.js';

const MAX_COMPILED = 200;
const compiled = new Map<string, { compiledRules: CompiledRules; redactor: Redactor }>();

function compile(serialized: string): { compiledRules: CompiledRules; redactor: Redactor } {
  const { rules, halfTolerance, redact } = JSON.parse(serialized);
  if (compiled.size >= MAX_COMPILED) compiled.clear();
  const result = { compiledRules: compileRules(rules, halfTolerance), redactor: new Redactor(redact) };
  compiled.set(serialized, result);
  return result;
}

parentPort?.on('message', (jobs: CompareJob[]) => {
  const results = jobs.map(({ stable, candidate, rules: serialized, secrets, singledOut }) => {
    const { compiledRules, redactor } = compiled.get(serialized) ?? compile(serialized);
    return diffFields(stable, candidate, compiledRules, secrets && { redactor, secrets }, singledOut);
  });
  parentPort?.postMessage(results);
});
