// Each export is a workflow type, and its name is in stored histories.
export { releaseGuard } from './release/guard.js';
export { release } from './release/release.js';
