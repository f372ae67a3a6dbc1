import type { LoadHistory } from './history.js';

/** A model's task is to forecast the value `horizon` slots after the newest in `history`. */
export interface ForecastTask {
  history: LoadHistory;
  horizon: number;
}

/**
 * A forecasting method. Its state is plain JSON that is stored with the engine, and its functions change it in place.
 */
export interface ForecastModel<State = unknown> {
  name: string;
  /** Returns the state before any value has been seen. */
  start(): State;
  /** Chooses the model's parameters from the history. It is called often at first, and then every few days. */
  fit(state: State, task: ForecastTask): void;
  /** Adds the newest value of the history, and returns a forecast. It returns NaN until it has enough history. */
  step(state: State, task: ForecastTask): number;
}

/** The naive forecast, that load stays as it is. It is part of the blend, so it takes over when the others do worse. */
export const naive: ForecastModel<null> = {
  name: 'same as now',
  start: () => null,
  fit: () => undefined,
  step: (_, { history }) => history.at(history.last),
};
