import { plural } from '../common/format.js';
import { loadEither } from '../spec/load.js';
import { answer, type JsonFlag } from './output.js';

export async function run(file: string, flags: JsonFlag): Promise<number> {
  const loaded = await loadEither(file);
  if ('config' in loaded) {
    const routes = loaded.config.routes.map(({ name }) => name);
    const line = `${file} is a valid gateway config, with ${plural(routes.length, 'route')}: ${routes.join(', ')}.`;
    answer(flags, { valid: true, kind: 'gateway', routes }, [line]);
    return 0;
  }
  const { service, traffic, release } = loaded.spec;
  const plan = traffic
    ? `Its steps are ${release.canary.steps.join('%, ')}%.`
    : 'To release it, add a traffic section.';
  answer(flags, { valid: true, kind: 'spec', service, traffic, release }, [
    `${file} is a valid spec for ${service}. ${plan}`,
  ]);
  return 0;
}
