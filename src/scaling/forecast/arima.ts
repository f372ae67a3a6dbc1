import { type ArimaFit, fitArima, MAX_AR, MAX_MA } from './arima-fit.js';
import { GAP } from './math.js';
import type { Model } from './model.js';
import { dot, withoutSpikes, zeros } from './numbers.js';

const FIT_SLOTS = 2000;
const MIN_VALUES = 48;
const WARM_UP = 200;

/** The latest terms of the differenced series, and the latest shocks: newest first. */
interface Lags {
  terms: number[];
  shocks: number[];
}

export interface Arima extends Lags {
  fit: ArimaFit | null;
  previous: number;
}

function pushFront(list: number[], value: number): void {
  for (let i = list.length - 1; i > 0; i--) list[i] = list[i - 1] as number;
  list[0] = value;
}

const nextTerm = ({ ar, ma }: ArimaFit, { terms, shocks }: Lags): number => dot(ar, terms) + dot(ma, shocks);

function update(state: Arima, fit: ArimaFit, value: number): void {
  const term = value - fit.differences * state.previous - fit.mean;
  pushFront(state.shocks, term - nextTerm(fit, state));
  pushFront(state.terms, term);
  state.previous = value;
}

export const arima: Model<Arima> = {
  name: 'ARIMA',
  start: () => ({ fit: null, previous: 0, terms: zeros(MAX_AR), shocks: zeros(MAX_MA) }),
  fit(state, { history }) {
    const values = history.known(FIT_SLOTS);
    if (values.length < MIN_VALUES) return;
    const fit = fitArima(withoutSpikes(values));
    // The newest value is left for `step`.
    const latest = values.subarray(-WARM_UP, -1);
    Object.assign(state, arima.start(), { fit, previous: latest[0] });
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
