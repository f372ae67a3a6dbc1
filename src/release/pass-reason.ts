import { fromRows, listEndpoints, neverServed } from '../analysis/gate/endpoints/coverage.js';
import { isShadowOnly, type ReleaseState } from './state.js';

function howItPassed(state: ReleaseState): string {
  if (state.forced) return state.forced;
  const passed = isShadowOnly(state) ? 'the candidate passed its shadow phase' : 'the candidate passed';
  if (state.overruled > 0) return `${passed}, after a failure was overruled`;
  return isShadowOnly(state) ? `${passed}: ${state.detail}` : `${passed} every gate`;
}

/** Words the reason of a release that ended well, and names the endpoints on which the candidate was never tested. */
export function passReason(state: ReleaseState): string {
  const unserved = neverServed(fromRows(state.endpoints ?? []));
  return howItPassed(state) + (unserved.length > 0 ? `; it never served ${listEndpoints(unserved)}` : '');
}
