import { SlipwayError } from '../../common/errors.js';
import { parseOverride } from '../../scaling/run/override.js';
import { planAutoscale } from '../../spec/plan/autoscale.js';
import { loadSpec } from '../../spec/service/load.js';
import { runStanding, type StandingFlags } from '../entities.js';
import { whoAmI } from '../identity.js';
import { answerWithSheet, checkReportFiles } from '../report-files.js';
import { SCALER } from '../views.js';
import { withClient } from '../with-client.js';

interface Flags extends StandingFlags {
  recommend?: boolean;
  pause?: boolean;
  resume?: boolean;
  override?: string;
  for?: string;
}

export async function run(file: string, flags: Flags): Promise<number> {
  const { recommend, pause, resume, override, by = whoAmI(), reason } = flags;
  if (flags.for !== undefined && override === undefined) throw new SlipwayError('bad-input', '--for needs --override');
  const loaded = await loadSpec(file);
  if (!pause && !resume && override === undefined) {
    const spec = recommend ? { ...loaded, autoscale: { ...loaded.autoscale, mode: 'recommend' as const } } : loaded;
    return runStanding(SCALER, planAutoscale, file, spec, flags);
  }
  const asked = override === undefined ? undefined : parseOverride({ replicas: override, for: flags.for });
  if (typeof asked === 'string') throw new SlipwayError('bad-input', `--override: ${asked}`);
  await checkReportFiles(flags);

  return withClient(flags, async ({ scalers }) => {
    const [{ service }, who] = [loaded, { by, reason }];
    const report = await (asked
      ? scalers.override(service, { replicas: asked.replicas, for: flags.for, ...who })
      : scalers[pause ? 'pause' : 'resume'](service, who));
    await answerWithSheet(flags, SCALER.sheet(report), report);
    return 0;
  });
}
