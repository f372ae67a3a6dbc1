import type { History } from './history.js';

/** What a model is asked: given this history, the value `horizon` slots after its newest. */
export interface Task {
  history: History;
  horizon: number;
}

/** A way to forecast. Its state is plain JSON, which its functions change in place. */
export interface Model<State = unknown> {
  name: string;
  start(): State;
  /** Chooses its parameters from the history. It is called often at first, and then every few days. */
  fit(state: State, task: Task): void;
  /** Takes in the newest value of the history and forecasts. NaN until it has the history that it needs. */
  step(state: State, task: Task): number;
}

/** The forecast to beat. Being one of the blend, it takes over whenever the others do worse. */
export const sameAsNow: Model<null> = {
  name: 'same as now',
  start: () => null,
  fit: () => undefined,
  step: (_, { history }) => history.at(history.last),
};
