import { SlipwayError } from '../../common/errors.js';
import { loadSpec } from '../../runtime/specs.js';
import { parseOverride } from '../../scaling/run/override.js';
import { planAutoscale } from '../../spec/plan/autoscale.js';
import { currentActor } from '../actor.js';
import { type EntityFlags, runEntityCommand } from '../entity-command.js';
import { checkReportFiles, printReport } from '../report-files.js';
import { SCALER_VIEW } from '../run-views.js';
import { withClient } from '../with-client.js';

interface Flags extends EntityFlags {
  recommend?: boolean;
  pause?: boolean;
  resume?: boolean;
  override?: string;
  for?: string;
}

export async function run(file: string, flags: Flags): Promise<number> {
  const { recommend, pause, resume, override, by = currentActor(), reason } = flags;
  if (flags.for !== undefined && override === undefined) throw new SlipwayError('bad-input', '--for needs --override');
  const loaded = await loadSpec(file, flags);
  if (!pause && !resume && override === undefined) {
    const spec = recommend ? { ...loaded, autoscale: { ...loaded.autoscale, mode: 'recommend' as const } } : loaded;
    return runEntityCommand(SCALER_VIEW, planAutoscale, file, spec, flags);
  }
  const asked = override === undefined ? undefined : parseOverride({ replicas: override, for: flags.for });
  if (typeof asked === 'string') throw new SlipwayError('bad-input', `--override: ${asked}`);
  await checkReportFiles(flags);

  return withClient(flags, async ({ scalers }) => {
    const { service } = loaded;
    const who = { by, reason };
    const report = await (asked
      ? scalers.override(service, { replicas: asked.replicas, for: flags.for, ...who })
      : scalers[pause ? 'pause' : 'resume'](service, who));
    await printReport(flags, SCALER_VIEW.model(report), report);
    return 0;
  });
}
