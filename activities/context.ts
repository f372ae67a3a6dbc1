import type { Environment } from '../src/spec/parse/secrets.js';
import type { Place } from '../src/spec/plan/targets.js';

/** The service that an activity acts on, the router in front of it, and what runs it. */
export interface Target extends Omit<Place, 'metrics'> {
  service: string;
}

/** What an adapter needs from its worker. */
export interface AdapterContext {
  env: Environment;
  signal: AbortSignal;
  /** Whether a spec's commands may be run. */
  allowCommands?: boolean;
}
