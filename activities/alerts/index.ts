import { alertmanager } from './alertmanager.js';

/** The built-in sources of alerts. A metrics provider that has alerts declares them itself. */
export const ALERT_SOURCES = [alertmanager] as const;
