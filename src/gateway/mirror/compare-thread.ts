// The entry of the thread that decodes and compares bodies.
import { parentPort } from 'node:worker_threads';
import { compileRules, type Rulebook } from '../../analysis/diff/rules.js';
import { inspect } from '../../analysis/shadow/fields.js';
import { Redactor } from '../../analysis/shadow/redaction.js';
import type { Job } from './body-comparer.js';

const MAX_COMPILED = 200;
const compiled = new Map<string, { rulebook: Rulebook; redactor: Redactor }>();

function compile(policy: string): { rulebook: Rulebook; redactor: Redactor } {
  const { rules, keen, redact } = JSON.parse(policy);
  if (compiled.size >= MAX_COMPILED) compiled.clear();
  const result = { rulebook: compileRules(rules, keen), redactor: new Redactor(redact) };
  compiled.set(policy, result);
  return result;
}

parentPort?.on('message', (jobs: Job[]) => {
  const results = jobs.map(({ stable, candidate, policy, secrets }) => {
    const { rulebook, redactor } = compiled.get(policy) ?? compile(policy);
    return inspect(stable, candidate, rulebook, secrets && { redactor, secrets });
  });
  parentPort?.postMessage(results);
});
