import { asg } from './asg.js';
import { command } from './command.js';
import { gateway } from './gateway.js';
import { kubernetes } from './kubernetes.js';
import { webhook } from './webhook.js';

/** The kinds of fault that a drill can inject, in the order in which messages name them. */
export const FAULTS = [gateway, kubernetes, asg, webhook, command] as const;
