import type { AlertSettings } from '../../src/spec/service/alerts.js';
import type { Target } from '../context.js';

/** Whose alerts are wanted, and where they are. */
export interface AlertSubject extends Target {
  alerts: AlertSettings;
}

export interface Alert {
  /** The same at every reading, and after the alert has resolved and fired again. */
  id: string;
  name: string;
  /** A `muted` one fires, but its source tells nobody. Of an `unknown` one, the source lacks the data to say. */
  state: 'firing' | 'muted' | 'unknown';
}

export interface AlertSource {
  /** The service's alerts that are not known to be quiet. It throws if it cannot tell. */
  read(): Promise<Alert[]>;
}
