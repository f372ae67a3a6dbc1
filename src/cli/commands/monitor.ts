import { loadSpec } from '../../runtime/specs.js';
import { planMonitor } from '../../spec/plan/monitor.js';
import { type EntityFlags, runEntityCommand } from '../entity-command.js';
import { MONITOR_VIEW } from '../run-views.js';

export const run = async (file: string, flags: EntityFlags): Promise<number> =>
  runEntityCommand(MONITOR_VIEW, planMonitor, file, await loadSpec(file, flags), flags);
