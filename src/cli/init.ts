import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { z } from 'zod';
import { messageOf, SlipwayError } from '../common/errors.js';
import { parseWith } from '../spec/faults.js';
import { identifier, origin } from '../spec/values.js';
import { answer, type JsonFlag } from './output.js';

const SPEC = 'slipway.yaml';
const GATEWAY = 'gateway.yaml';

const starterSpec = (service: string): string => `service: ${service}
traffic:
  gateway:
    admin: [http://127.0.0.1:9901]   # every replica of the gateway
    route: ${service}

# These are the defaults.
release:
  canary:
    steps: [5, 10, 25, 50]   # or { start: 5, factor: 2 }
    hold: 1m                 # the least time at each step
    warmup: 30s
  window: 10s                # how often evidence is read
  timeout: 30m               # how long a step may lack evidence
  onInconclusive: rollback   # or pause
  approval: none             # or promotion, steps
  bake: 2m                   # at 100%, with stable still ready
  lease: 2m                  # traffic returns to stable if Slipway stays away this long
`;

const starterGateway = (service: string, upstream: string): string => `listen: 127.0.0.1:8080
admin: 127.0.0.1:9901          # off loopback it needs a token
state: .slipway/gateway.json   # records promotions; keep it
routes:
  - name: ${service}
    match: { pathPrefix: / }
    upstream: [${upstream.includes('[') ? JSON.stringify(upstream) : upstream}]   # the version that runs today
`;

function nameFromFolder(): string {
  return identifier.safeParse(basename(process.cwd()).replace(/[^\w.-]+/g, '-')).data ?? 'my-service';
}

export async function run(name: string | undefined, flags: JsonFlag & { upstream: string }): Promise<number> {
  const input = { service: name ?? nameFromFolder(), upstream: flags.upstream };
  const { service, upstream } = parseWith(z.object({ service: identifier, upstream: origin }), input);
  // Unquoted, YAML would read these as a number, a boolean or nothing.
  const scalar = /^(\d|true$|false$|null$)/i.test(service) ? `"${service}"` : service;
  if (existsSync(SPEC)) throw new SlipwayError('bad-input', `${SPEC} already exists. Nothing was written.`);

  const files = [
    [SPEC, starterSpec(scalar)],
    ...(existsSync(GATEWAY) ? [] : [[GATEWAY, starterGateway(scalar, upstream)]]),
  ];
  for (const [file = '', text = ''] of files) {
    await writeFile(file, text, { flag: 'wx' }).catch((error: unknown) => {
      throw new SlipwayError('bad-input', `${file} cannot be written: ${messageOf(error)}`);
    });
  }
  const written = files.map(([file]) => file);
  answer(flags, { service, files: written }, [
    `Wrote ${written.join(' and ')}${written.includes(GATEWAY) ? '' : `, and kept ${GATEWAY}`}. Next:`,
    `  slipway up ${GATEWAY}`,
    `  slipway release ${SPEC} VERSION --candidate URL`,
  ]);
  return 0;
}
