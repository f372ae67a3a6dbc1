import { slack } from './slack.js';
import { teams } from './teams.js';
import { webhook } from './webhook.js';

/** The built-in notifiers, in the order in which messages name them. */
export const NOTIFIERS = [slack, teams, webhook] as const;
