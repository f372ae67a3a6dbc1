// Each export is a workflow type, and its name is in stored histories.

export { autoscale } from './autoscale/autoscale.js';
export { drill, drillCheck } from './drill/drill.js';
export { drillGuard } from './drill/guard.js';
export { drillLauncher } from './drill/launcher.js';
export { monitor } from './monitor/monitor.js';
export { redeliverLine } from './redeliver/line.js';
export { redeliver } from './redeliver/redeliver.js';
export { releaseGuard } from './release/guard.js';
export { releaseCheck } from './release/preflight-checks.js';
export { release } from './release/release.js';
export { releaseNotice } from './shared/notifications.js';
