// The entry of the thread that decodes and compares bodies.
import { parentPort } from 'node:worker_threads';
import { type CompiledRules, compileRules } from '../../analysis/diff/rules.js';
import type { Reply } from '../../analysis/diff/types.js';
import { diffFields, type FieldDiff } from '../../analysis/shadow/fields.js';
import { Redactor, type RequestSecrets } from '../../analysis/shadow/redaction.js';
import { secretsOfRequest } from '../../analysis/shadow/request-secrets.js';
import type { CompareJob } from './body-comparer.js';

type Protobuf = typeof import('./grpc/compare-call.js');
type Compiled = { compiledRules: CompiledRules; redactor: Redactor };

const MAX_COMPILED = 200;
const compiled = { http: new Map<string, Compiled>(), grpc: new Map<string, Compiled>() };

/** `protobuf` is given for the rules of a gRPC call. */
function compile(serialized: string, protobuf?: Protobuf): Compiled {
  const cache = protobuf ? compiled.grpc : compiled.http;
  const known = cache.get(serialized);
  if (known) return known;
  const { rules, halfTolerance, redact } = JSON.parse(serialized);
  if (cache.size >= MAX_COMPILED) cache.clear();
  const result = {
    compiledRules: compileRules(protobuf?.rulesWithJsonNames(rules) ?? rules, halfTolerance),
    redactor: new Redactor(protobuf?.withJsonNames(redact) ?? redact),
  };
  cache.set(serialized, result);
  return result;
}

/** Adds what is in the request's content to a job's secrets. It is undefined if no examples are made. */
function secretsOf(
  { secrets, request, grpc }: CompareJob,
  maxBytes: number,
  protobuf?: Protobuf,
): RequestSecrets | undefined {
  if (!secrets || !request) return secrets && { secrets };
  const message = grpc && protobuf ? protobuf.requestAsJson(request.message, grpc, maxBytes) : request.message;
  const found = secretsOfRequest({ ...request, message }, maxBytes);
  return { ...found, secrets: [...secrets, ...found.secrets] };
}

function compare(job: CompareJob, protobuf?: Protobuf): FieldDiff {
  const { stable, candidate, rules, grpc, singledOut } = job;
  const { compiledRules, redactor } = compile(rules, grpc && protobuf);
  const secrets = secretsOf(job, compiledRules.maxBytes, protobuf);
  const diff = (a: Reply, b: Reply): FieldDiff =>
    diffFields(a, b, compiledRules, secrets && { ...secrets, redactor }, singledOut);
  if (!grpc || !protobuf) return diff(stable, candidate);
  return protobuf.diffCall([stable, candidate], protobuf.typeOf(grpc, 'output'), compiledRules, diff);
}

// The next batch is sent only once this one is answered, so the results stay in order.
parentPort?.on('message', async (jobs: CompareJob[]) => {
  const protobuf = jobs.some(({ grpc }) => grpc) ? await import('./grpc/compare-call.js') : undefined;
  parentPort?.postMessage(jobs.map((job) => compare(job, protobuf)));
});
