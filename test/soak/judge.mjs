// Holds the record of a run against what Slipway promises. Each fault is `[kind, text]`.
export const KINDS = ['wrong outcomes', 'left behind', 'dropped requests', 'other broken promises'];
const [WRONG, LEFT, DROPPED, OTHER] = KINDS;

const STOPS = ['rollback', 'cancel', 'terminate', 'abort'];
/** Fewer cannot have shown the gate anything. */
const LEAST_EVIDENCE = 30;

function releaseOutcomes({ subject }, { sent }) {
  const stops = sent.filter(({ name }) => STOPS.includes(name));
  const own = { good: 'promoted', failing: 'rolled-back', wrong: 'rolled-back', unseen: 'inconclusive' }[subject];
  const possible = [own, stops.length > 0 && 'rolled-back', sent.some(({ name }) => name === 'promote') && 'promoted'];
  return possible.filter((one) => one && !(one === 'promoted' && stops.some(({ inTime }) => inTime)));
}

/** A crash while the fault is on leaves a gap in the watch, and a gateway that is killed takes its users down with it. */
function drillOutcomes({ subject }, { sent, outages, status, users }) {
  const isExplained = sent.length > 0 || outages.length > 0 || /interrupted/.test(status.reason);
  const own = subject === 'fragile' ? 'failed' : 'passed';
  const isUntouched = !users.failures.some(({ cause }) => cause === 502);
  return [
    own,
    isExplained && 'inconclusive',
    isExplained && isUntouched && 'not-started',
    outages.length > 0 && 'failed',
  ].filter(Boolean);
}

function* outcomeFaults(plan, record) {
  const { status, served, sent } = record;
  const allowed = (plan.kind === 'drill' ? drillOutcomes : releaseOutcomes)(plan, record);
  const isForced = sent.some(({ name }) => name === 'promote');
  if (!allowed.includes(status.outcome))
    yield [WRONG, `${status.outcome} (${status.reason}), not ${allowed.join(' or ')}`];
  if (status.outcome === 'promoted' && !isForced && served.candidate < LEAST_EVIDENCE)
    yield [WRONG, `promoted after serving ${served.candidate} requests`];
  if (plan.kind === 'drill' && status.outcome === 'passed' && served.backup === 0)
    yield [WRONG, 'passed, but the backup served nothing'];
  if (plan.subject === 'wrong' && !isForced && served.candidate > 0)
    yield [OTHER, `${served.candidate} users got a version that the shadow should have stopped`];
}

function* aftermathFaults({ status, aftermaths }) {
  const winner = status.outcome === 'promoted' ? 'v2' : 'v1';
  for (const [i, { held, servers, copies }] of aftermaths.entries()) {
    const when = i === 0 ? 'at the end' : 'later';
    const left = held.filter((one) => one.weight > 0 || one.candidate || one.mirrors > 0 || one.faults.length > 0);
    if (left.length > 0) yield [LEFT, `${when}, a gateway holds ${JSON.stringify(left[0])}`];
    if (servers.join() !== winner) yield [LEFT, `${when}, ${servers.join(' and ')} served, not ${winner} alone`];
    if (copies > 0) yield [LEFT, `${when}, the candidate got ${copies} copies`];
  }
}

export function judge(plan, record) {
  const { users, outages, rivals, leaked, crashed } = record;
  const isInOutage = ({ replica, from, to }) =>
    outages.some((outage) => outage.replica === replica && from <= outage.to && to >= outage.from);
  // The 502s of a drill are its fault at work.
  const dropped = users.failures.filter((one) => !isInOutage(one) && !(plan.kind === 'drill' && one.cause === 502));
  return [
    ...outcomeFaults(plan, record),
    ...aftermathFaults(record),
    ...dropped.map(({ cause }) => [DROPPED, `a request failed with ${cause} while its gateway was up`]),
    ...rivals.filter(({ overlapped }) => overlapped).map(() => [OTHER, 'a second run started beside it']),
    ...(leaked ? [[OTHER, 'a secret is in its history']] : []),
    ...crashed.map((log) => [OTHER, `a gateway ended by itself: ${log.slice(-1000)}`]),
  ];
}
