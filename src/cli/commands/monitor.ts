import { planMonitor } from '../../spec/plan/monitor.js';
import { loadSpec } from '../../spec/service/load.js';
import { runStanding, type StandingFlags } from '../entities.js';
import { MONITOR } from '../views.js';

export const run = async (file: string, flags: StandingFlags): Promise<number> =>
  runStanding(MONITOR, planMonitor, file, await loadSpec(file), flags);
