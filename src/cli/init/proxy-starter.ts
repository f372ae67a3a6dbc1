// Makes the files of `slipway init --router NAME`, for a proxy that the user already runs.
import { existsSync } from 'node:fs';
import { posix } from 'node:path';
import { createRegistry } from '../../../activities/registry.js';
import { refuse } from '../../common/errors.js';
import { loadSpec } from '../../runtime/specs.js';
import { settingsIn } from '../../spec/adapters/list.js';
import { listInWords } from '../../spec/parse/values.js';
import type { Starter } from './kubernetes-starter.js';

export interface ProxyRequest {
  service: string;
  router: string;
  upstream: string;
  /** The spec's file name, and a function that makes its text from its `traffic` section. */
  spec: { name: string; textWith(traffic: string): string };
}

/** A spec that exists is kept and followed, so that the command can be run again to see its lines. */
export async function proxyStarter({ router, upstream, spec, ...request }: ProxyRequest): Promise<Starter> {
  const adapters = createRegistry().routers.adapters.filter(({ starter }) => starter);
  const adapter = adapters.find(({ key }) => key === router);
  const keys = adapters.map(({ key }) => key);
  if (!adapter?.starter)
    refuse(`--router must be ${listInWords(keys, 'or')}; with --deployment, httpRoute, grpcRoute or istio`);

  const existing = existsSync(spec.name) ? await loadSpec(spec.name) : undefined;
  const given = existing ? settingsIn(existing.traffic, router) : adapter.schema.parse({});
  if (!given) refuse(`${spec.name} already exists, and has no traffic.${router}. Nothing was written.`);
  const { service } = existing ?? request;
  const { file, instructions } = adapter.starter(adapter.defaults?.(given, { service }), { service, upstream });
  const name = posix.basename(file.path);
  const files: Starter['files'] = [
    [spec.name, spec.textWith(`  ${router}: {}`)],
    [name, file.text],
  ];
  const kept = files.map(([one]) => one).filter((one) => existsSync(one));
  return {
    service,
    files: files.filter(([one]) => !kept.includes(one)),
    kept: listInWords(kept, 'and'),
    next: [
      '',
      `Copy ${name} to ${file.path}, unless that exists. Slipway rewrites it from then on.`,
      '',
      instructions,
      '',
      `To release, start the next version as the idle backend. Then, as a user who may write in ${posix.dirname(file.path)}:`,
      '',
      '    slipway up --allow-commands',
      `    slipway doctor ${spec.name}`,
      `    slipway release ${spec.name} VERSION`,
    ],
  };
}
