// A plugin is a module that exports adapters. Load this one with `--plugin slipway-plugin-example`.
export { plainText } from './notifier.mjs';
export { miniProxy } from './router.mjs';
