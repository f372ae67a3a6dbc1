// What adapters are given to do their work.
import type { RouterInfo } from '../src/spec/adapters/declarations.js';
import type { Environment } from '../src/spec/parse/secrets.js';
import type { DeploymentTarget } from '../src/spec/plan/targets.js';
import type { Http } from './clients/http.js';

/** The service that an activity acts on, the router in front of it, and the workload that runs it. */
export interface ServiceTarget extends Omit<DeploymentTarget, 'metrics'> {
  service: string;
}

/** What the worker gives to one run of an activity. */
export interface WorkerContext {
  /** The worker's environment, from which secrets are read. */
  env: Environment;
  /** Aborts when the activity is cancelled or the worker shuts down. */
  signal: AbortSignal;
  /** Whether the worker was started with `--allow-commands`. An adapter may run a spec's commands only if it was. */
  allowCommands?: boolean;
}

export interface AdapterContext extends WorkerContext {
  /** Reads secrets and makes HTTP calls. It remembers each secret that it has read, so that it can redact it. */
  http: Http;
}

/** The context of an adapter that acts on a service. */
export interface TargetContext<T extends { service: string } = ServiceTarget> extends AdapterContext {
  target: T;
  router?: RouterInfo;
  /** The cloud region of the service's router or, failing that, of its workload. */
  region?: string;
}
