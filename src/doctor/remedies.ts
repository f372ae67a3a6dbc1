// Finds the remedy for a message of an adapter or of preflight. A message that ends in advice of its own keeps that, so
// a new adapter needs no entry here.
import { type CheckName, type DoctorFinding, problem, type Topic, warning } from './findings.js';

const ADVICE_VERBS =
  'add|allow|check|choose|create|enable|give|grant|have|if|include|install|leave|list|load|lower|make|keep|save|move|name|pass|pin|' +
  'point|put|raise|reload|remove|rename|restart|run|scrape|send|set|silence|start|suspend|to|turn|upgrade|use';

/** By the project's convention, advice follows its cause after a semicolon, and begins with a verb or a condition. */
const OWN_ADVICE = new RegExp(`^(.+?); ((?:${ADVICE_VERBS}) .+)$`, 's');

/** The remedies of causes that come with no advice. The first that matches is used, and `$1` is its first group. */
const KNOWN_CAUSES: [cause: RegExp, remedy: string][] = [
  [/is a gateway config/, 'give the spec of a service behind that gateway; `slipway validate` checks a gateway config'],
  [/is not set: (\w+) is missing/, 'set $1 in the environment of every worker, and restart them'],
  [/(\w+) must be printable ASCII/, 'set $1 on every worker again, with no line break or special character in it'],
  [/not started with --allow-commands/, 'start every worker with --allow-commands'],
  [/the worker has no program (.+)/, 'install $1 on every worker, or give its full path in the spec'],
  [/is not registered on this Worker/, 'upgrade every worker on the task queue to this version of Slipway'],

  [
    /Kubernetes forbids it: the permission to (.+?) is needed/,
    "let the worker's service account $1; examples/kubernetes/ has the Roles that Slipway needs",
  ],
  [/AWS forbids it: the permission (.+?) is needed/, "allow $1 in the IAM policy of the worker's role"],
  [/Kubernetes does not accept the credentials/, "renew the token or the certificate in the worker's kubeconfig"],
  [/AWS credentials are missing/, 'give the worker an IAM role, or renew its AWS credentials'],
  [/Kubernetes has no /, 'create it, or correct its name, namespace and context in the spec'],
  [/kubeconfig/, "correct the worker's KUBECONFIG, or the context in the spec"],

  [/be reached.* \((ENOTFOUND|EAI_AGAIN)\)/, 'correct the host in the spec; the name must resolve on the worker'],
  [
    /be reached.* \([^)]*(CERT|SELF_SIGNED|UNABLE_TO_VERIFY)/,
    "renew the server's certificate for that host, or give the worker its CA in NODE_EXTRA_CA_CERTS",
  ],
  [/be reached.* \((ERR_SSL|EPROTO)/, 'check whether its URL in the spec should begin with http or with https'],
  [
    /be reached.* \(ECONNREFUSED\)/,
    'start it, or correct its address in the spec; the worker calls it, so localhost means the host of the worker',
  ],
  [/cannot be reached/, 'check that it is running and not overloaded, and that no firewall keeps the worker from it'],
  [/the token is missing or wrong/, "set traffic.gateway.token to a secret with the value of the gateway's token"],
  [/answered 40[13]\b/, "give it credentials that it accepts, as a secret in the spec's section for it"],

  [
    /not as its admin API does/,
    "set traffic.gateway.admin to the gateway's admin address, not the one that users call",
  ],
  [/there is no route "/, "set traffic.gateway.route to one of those, or add the route to the gateway's config"],
  [
    /grpc\.methods lists .*(schema lacks|is a stream)/,
    "list only stable's unary methods in grpc.methods, each as package.Service/Method; see docs/releases/grpc-shadow.md",
  ],
  [
    /no gRPC call is copied: /,
    'add those methods to grpc.methods in that section, each as package.Service/Method; see docs/releases/grpc-shadow.md',
  ],
  [/replicas disagree on stable/, 'give the replicas the same upstream, or share their state in Redis'],
  [/must start together/, 'point the routes at the same version, or list only those of this service'],
  [/must have it all before a release/, "set the idle backend's weight to 0"],
  [/must be at one of the backends/, "list stable's address among the backends in the spec's traffic section"],
  [/the candidate must run elsewhere/, 'run the new version at another address, and give that as --candidate'],
  [/cannot compare replies/, "accept that, or put Slipway's gateway in front of the service, which compares them"],
  [/ cannot (do|mirror|send) /, 'take that setting out of the spec, or use a router that can do it'],
  [/has no ready instance/, 'find out why its instances are not ready, and bring at least one up'],
  [/has no autoscaler, and/, 'give both slots the same autoscaler'],

  [
    /has no live series/,
    "check that the service's proxy is scraped and has had requests, and that the preset and labels in the spec fit its series",
  ],
  [
    /already served/,
    'make the labels in the spec match only the new version, or wait a minute if a release has just ended',
  ],
  [/parse error/, 'correct the query in the spec'],
  [/must give one|not plain numbers/, 'make the query give one number, as with sum(…)'],
  [/has no value (yet|at present)/, "run the query by hand, and correct its metric's name and labels"],
  [/answered 404\b/, 'correct its URL in the spec'],
  [/answered (429|5\d\d)\b|throttling/, "look at that server's log and load, and try again"],

  [/but muted/, 'end the silence, if a release should heed that alert'],
  [/insufficient data/, 'give the alert data, or narrow release.alerts to leave it out'],
  [/no steady state/, 'bring the service back to full health before the drill'],
  [/blastRadius sets it/, 'choose fewer targets, or raise blastRadius'],
];

/** The remedy of any other cause, by the check that met it. */
const FALLBACKS: Partial<Record<CheckName, string>> = {
  temporal: 'correct the TEMPORAL_ variables, or the profile; see docs/operate/temporal.md',
  spec: 'correct that in the spec; docs/reference/service-spec.md describes every key',
  router: "change the route or the spec's traffic section, so that they agree; see docs/releases/routers.md",
  workload: "change the slots or the spec's workload section, so that they agree; see docs/releases/workloads.md",
  metrics: "change what the source collects, or the spec's metrics section; see docs/releases/metrics-providers.md",
  alerts: 'correct release.alerts; see docs/releases/alerts.md',
  'error-budget': 'wait until the budget recovers; to release a fix, add --ignore-error-budget',
  hooks: 'correct that hook under release.hooks; see docs/releases/hooks.md',
  webhooks: 'correct that webhook or its secret; see docs/releases/webhooks.md',
  replay: 'put a file of requests at that path on every worker; see docs/releases/replay.md',
  kafka: 'create the topics, or correct release.shadow.kafka; see docs/releases/kafka-shadow.md',
  notify: 'correct that notifier or its secret; see docs/releases/notifications.md',
  probes: 'bring up what it probes, or correct the probe; its address must work from the worker',
  budgets: "correct the budget's histograms or its limit; see docs/availability/latency-budgets.md",
  monitor: 'correct the probes or the availability section; see docs/availability/monitor.md',
  drills: 'correct the drill; see docs/availability/drills.md',
  autoscale: 'correct the autoscale section; see docs/scaling/run-a-scaler.md',
};

function causeAndRemedy({ check }: Topic, message: string): [cause: string, remedy: string] {
  const [, cause, advice] = OWN_ADVICE.exec(message) ?? [];
  // A semicolon inside brackets belongs to a server's words, which the message only quotes.
  if (cause && advice && !/\([^)]*$/.test(cause)) return [cause, advice];
  for (const [pattern, remedy] of KNOWN_CAUSES) {
    const match = pattern.exec(message);
    if (match) return [message, remedy.replace('$1', () => match[1] ?? '')];
  }
  return [message, FALLBACKS[check] ?? "look for the cause in the worker's log; see docs/operate/troubleshooting.md"];
}

export const problemFrom = (topic: Topic, message: string): DoctorFinding =>
  problem(topic, ...causeAndRemedy(topic, message));

/** Preflight only warns of this, so that a broken stable cannot block its fix. But no step passes while it lasts. */
const BLOCKS_EVERY_STEP = /has no live series/;

export const warningFrom = (topic: Topic, message: string): DoctorFinding =>
  (BLOCKS_EVERY_STEP.test(message) ? problem : warning)(topic, ...causeAndRemedy(topic, message));
