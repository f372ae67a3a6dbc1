import type { AlertSettings } from '../../src/spec/service/alerts.js';
import type { ServiceTarget } from '../context.js';

/** Whose alerts are wanted, and where they are. */
export interface AlertTarget extends ServiceTarget {
  alerts: AlertSettings;
}

export interface Alert {
  /** This stays the same at every reading, and after the alert has resolved and fired again. */
  id: string;
  name: string;
  /** A `muted` alert fires, but is silenced or suppressed. For an `unknown` one, the source lacks the data to tell. */
  state: 'firing' | 'muted' | 'unknown';
}

export interface AlertSource {
  /** Returns the service's alerts that are not known to be quiet. Throws if the source cannot be read. */
  read(): Promise<Alert[]>;
}
