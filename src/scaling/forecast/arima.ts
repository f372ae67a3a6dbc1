import { type ArimaFit, fitArima, MAX_AR, MAX_MA } from './arima-fit.js';
import { GAP } from './math.js';
import type { ForecastModel } from './model.js';
import { dot, winsorise, zeros } from './numbers.js';

const FIT_SLOTS = 2000;
const MIN_VALUES = 48;
/** After a fit, this many values are replayed to fill the lags. */
const WARM_UP = 200;

/** The latest terms of the differenced series, and the latest innovations (`shocks`). Both are newest first. */
interface Lags {
  terms: number[];
  shocks: number[];
}

export interface ArimaState extends Lags {
  fit: ArimaFit | null;
  /** The latest value of the series, before differencing. */
  previous: number;
}

function pushFront(list: number[], value: number): void {
  for (let i = list.length - 1; i > 0; i--) list[i] = list[i - 1] as number;
  list[0] = value;
}

const nextTerm = ({ ar, ma }: ArimaFit, { terms, shocks }: Lags): number => dot(ar, terms) + dot(ma, shocks);

function update(state: ArimaState, fit: ArimaFit, value: number): void {
  const term = value - fit.differences * state.previous - fit.mean;
  pushFront(state.shocks, term - nextTerm(fit, state));
  pushFront(state.terms, term);
  state.previous = value;
}

/** ARIMA, for load that has momentum or swings but no daily season. */
export const arima: ForecastModel<ArimaState> = {
  name: 'ARIMA',
  start: () => ({ fit: null, previous: 0, terms: zeros(MAX_AR), shocks: zeros(MAX_MA) }),
  fit(state, { history }) {
    const values = history.known(FIT_SLOTS);
    if (values.length < MIN_VALUES) return;
    const fit = fitArima(winsorise(values));
    // The newest value is left out, because `step` adds it.
    const latest = values.subarray(-WARM_UP, -1);
    state.fit = fit;
    state.previous = latest[0] as number;
    state.terms = zeros(MAX_AR);
    state.shocks = zeros(MAX_MA);
    for (const value of latest) update(state, fit, value);
  },
  step(state, { history, horizon }) {
    const { fit } = state;
    if (!fit) return GAP;
    update(state, fit, history.at(history.last));
    const ahead = { terms: state.terms.slice(), shocks: state.shocks.slice() };
    let value = state.previous;
    for (let step = 0; step < horizon; step++) {
      const term = nextTerm(fit, ahead);
      pushFront(ahead.terms, term);
      pushFront(ahead.shocks, 0);
      value = fit.differences * value + fit.mean + term;
    }
    return value;
  },
};
