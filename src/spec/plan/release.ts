import { z } from 'zod';
import { messageOf, refuse, SlipwayError } from '../../common/errors.js';
import { oneLine } from '../../common/format.js';
import type { SpecRegistry } from '../adapters/declarations.js';
import { settingsIn } from '../adapters/list.js';
import { parseWith } from '../parse/errors.js';
import { expected, origins, printableName } from '../parse/values.js';
import type { BudgetSettings } from '../service/budgets.js';
import { type Probes, pickProbes } from '../service/probes.js';
import type { ReleaseSettings, ServiceSpec } from '../service/spec.js';
import { forReleases, type Notifier, withReleaseDefaults } from '../service/webhooks.js';
import type { WorkloadSettings } from '../service/workload.js';
import { digestOf } from './fingerprint.js';
import { type Provenance, parseProvenance } from './provenance.js';
import { formatOf, type ReleasePlanFormat } from './release-format.js';
import { jobImageProblem, settingsProblem } from './release-rules.js';
import { checkWavesDiffer, type DeploymentTarget, resolveTarget, resolveWave } from './targets.js';

export interface ReleaseRequest extends Provenance {
  spec: ServiceSpec;
  version: string;
  /**
   * The URL of each instance of the new version. Only for a gateway whose spec names no `backends`. One that is written
   * as `WAVE=URL` is for that wave alone.
   */
  candidate?: string[];
  /** For a spec with a workload: the container image, or the number of the launch template's version. */
  image?: string;
  /** Ends the release after its shadow phase, with no user having reached the candidate. */
  shadowOnly?: boolean;
  /** Starts although the spec has `requireErrorBudget` and the budget is spent, as a fix must. */
  ignoreErrorBudget?: boolean;
  /** Starts although alerts are firing, as a fix must. Those are ignored, and any other still rolls the release back. */
  ignoreFiringAlerts?: boolean;
  /** Goes ahead during a freeze, and outside the schedule. It needs a `reason`. */
  ignoreFreeze?: boolean;
  /** Marks a release that the old version cannot follow, as after a migration. A revert of it then needs `force`. */
  oneWay?: boolean;
  /** Who asks, and why: both go into the audit trail. */
  by?: string;
  reason?: string;
}

/** The input of a release workflow. Its defaults are filled in, so a later change of one cannot alter a run. */
export interface ReleasePlan extends DeploymentTarget, Provenance {
  /** The oldest format that can express this plan. A worker refuses a newer one, of which it would ignore a part. */
  format: ReleasePlanFormat;
  service: string;
  version: string;
  /** Empty where the slots are fixed, or only records are shadowed. */
  candidate: string[];
  image?: string;
  shadowOnly?: true;
  settings: ReleaseSettings;
  notify: Notifier[];
  /** The probes and the budgets that the settings name. */
  probes?: Probes;
  budgets?: Record<string, BudgetSettings>;
  ignoreErrorBudget?: true;
  ignoreFiringAlerts?: true;
  ignoreFreeze?: true;
  oneWay?: true;
  /** Set on the plan of a revert, which goes back from the version `from`. A leader of waves has only that key. */
  revert?: { from: string; fromUpstream?: string[]; toVersion?: string | null };
  /** What the release says at its start, such as how long it was queued. */
  remarks?: string[];
  /** Set on a wave by its leader: the ids of the alerts that were let through before the first wave began. */
  ignoredAlerts?: string[];
  /** In a wave: the differences that people accepted in the waves before it. */
  accepted?: unknown[];
  /** Set on the plan of a release that only leads waves: the plan of each wave. */
  waves?: ReleasePlan[];
  /** Set on the plan of a wave. A wave that is `held` is not made final until the last wave has passed. */
  wave?: { name: string; held: boolean };
  by: string;
  reason?: string;
  /** Continue as new once a run's history has this many events. */
  maxEvents?: number;
}

const anImage = expected('1 to 500 printable characters');
const ANY_IMAGE = z.string(anImage).regex(/^[^\p{Cc}]{1,500}$/u, anImage);

function parseImage(image: unknown, workload: WorkloadSettings, registry: SpecRegistry): { image: string } {
  const { image: schema = ANY_IMAGE } = registry.workloads.one(workload).adapter;
  return parseWith(z.object({ image: schema }), { image });
}

/** Returns why a request cannot be carried out on its target, or undefined if it can. */
function problemWith(
  { spec: { service, release, probes }, candidate = [], image, shadowOnly, ignoreFreeze, reason }: ReleaseRequest,
  { traffic, workload, slots }: DeploymentTarget,
): string | undefined {
  const spec = `the spec of ${service}`;
  // The lease is not renewed while a probe is waited for, so a slow probe could let it lapse.
  const slow = release.probes?.find((name) => 2 * (probes[name]?.timeout ?? 0) > release.lease);
  if (slow) return `the timeout of the probe ${slow} must be at most half of release.lease`;
  if (ignoreFreeze && !reason?.trim()) return '--ignore-freeze needs a --reason, which the audit trail keeps';
  if (shadowOnly && !release.shadow && !release.replay)
    return `${spec} has no release.shadow section, so there is no shadow phase to run`;
  if (workload && image === undefined) return `--image is required, since ${spec} has a workload`;
  if (!workload && image !== undefined) return `--image needs a workload section in ${spec}`;
  if (slots)
    return candidate.length > 0
      ? `--candidate has no use: the candidate is whichever of ${slots.backends.join(' and ')} is idle`
      : undefined;
  if (traffic)
    return candidate.length > 0 ? undefined : '--candidate is required: the URL of each instance of the new version';
  const lacking = `${spec} has no traffic section`;
  if (!release.shadow?.kafka) return `${lacking}, and a release needs one`;
  if (!shadowOnly) return `${lacking}, so only its shadow phase can run: add --shadow-only`;
  return candidate.length > 0 ? `${lacking}, so nothing would be sent to the candidate's URL` : undefined;
}

/** Returns the image to deploy. Some workloads take the version's name for it. */
function imageOf(
  { image, version }: ReleaseRequest,
  { workload }: DeploymentTarget,
  registry: SpecRegistry,
): string | undefined {
  const isOptional = workload && registry.workloads.one(workload).adapter.imageDefaultsToVersion;
  return image ?? (isOptional ? version : undefined);
}

/** Gives each source of alerts what it takes from the section of the same key under a wave's `metrics`, or the spec's. */
function withInheritedAlerts(
  { release: settings, metrics }: ServiceSpec,
  target: DeploymentTarget,
  { alertSources }: SpecRegistry,
): ReleaseSettings {
  if (!settings.alerts) return settings;
  const inherited = alertSources.known(settings.alerts).map(({ adapter, settings: own }) => {
    const section = settingsIn(target.metrics, adapter.key) ?? settingsIn(metrics, adapter.key);
    return [adapter.key, section && adapter.inherit ? adapter.inherit(own, section) : own];
  });
  return { ...settings, alerts: { ...settings.alerts, ...Object.fromEntries(inherited) } };
}

function planAt(request: ReleaseRequest, target: DeploymentTarget, registry: SpecRegistry): ReleasePlan {
  const { spec, version, candidate = [], shadowOnly, ignoreFreeze, oneWay, by = 'unknown', reason } = request;
  const image = imageOf(request, target, registry);
  const problem =
    problemWith({ ...request, image }, target) ??
    settingsProblem(spec.release, target, registry) ??
    jobImageProblem(spec.release, image);
  if (problem) throw new SlipwayError('bad-input', problem);
  const { probes, budgets, alerts } = spec.release;
  return {
    format: Math.max(ignoreFreeze || oneWay ? 5 : 1, formatOf(spec, target, registry)) as ReleasePlanFormat,
    service: spec.service,
    ...parseWith(z.object({ version: printableName }), { version }),
    ...(candidate.length > 0 ? parseWith(z.object({ candidate: origins }), { candidate }) : { candidate }),
    ...(target.workload && parseImage(image, target.workload, registry)),
    ...(shadowOnly && { shadowOnly }),
    ...target,
    notify: forReleases(spec.notify).map((one) => withReleaseDefaults(one, parseProvenance(request), registry)),
    settings: withInheritedAlerts(spec, target, registry),
    ...(probes && { probes: pickProbes(spec.probes, probes) }),
    ...(budgets && {
      budgets: Object.fromEntries(budgets.map((name) => [name, spec.budgets[name] as BudgetSettings])),
    }),
    ...(request.ignoreErrorBudget && { ignoreErrorBudget: true }),
    ...(request.ignoreFiringAlerts && alerts && { ignoreFiringAlerts: true }),
    ...(ignoreFreeze && { ignoreFreeze }),
    ...(oneWay && { oneWay }),
    ...parseProvenance(request),
    by: oneLine(by, 100),
    reason: reason && oneLine(reason),
  };
}

type Wave = NonNullable<ServiceSpec['waves']>['order'][number];

/** Matches a candidate that is meant for one wave, such as `staging=http://10.0.0.5:9002`. */
const OF_WAVE = /^([\w.-]+)=(.*)$/s;

/** Returns a wave's candidate: the one that the request gives it by name, else its own, else the request's. */
function candidateOf({ name, candidate: own }: Wave, requested: string[]): string[] {
  const named = requested.flatMap((text) => (text.startsWith(`${name}=`) ? text.slice(name.length + 1) : []));
  return named.length > 0 ? named : (own ?? requested.filter((text) => !OF_WAVE.test(text)));
}

function checkWaveNames(requested: string[], order: Wave[]): void {
  const names = order.map(({ name }) => name);
  const unknown = requested.map((text) => OF_WAVE.exec(text)?.[1]).find((name) => name && !names.includes(name));
  if (unknown) refuse(`--candidate names the wave ${unknown}, but the waves are ${names.join(', ')}`);
}

/** Warns of a candidate that an earlier wave has too. That is allowed, since a URL may mean another host to each router. */
function withSharedCandidateWarning(plan: ReleasePlan, index: number, waves: ReleasePlan[]): ReleasePlan {
  const earlier = waves.slice(0, index).find(({ candidate }) => candidate.some((url) => plan.candidate.includes(url)));
  if (!earlier) return plan;
  const advice = `to give it its own, pass --candidate ${plan.wave?.name}=URL`;
  return { ...plan, remarks: [`this wave has the same candidate as wave ${earlier.wave?.name}; ${advice}`] };
}

/** A Job of a wave runs in that wave's cluster, unless it names another. */
function inContext(settings: ReleaseSettings, context: string | undefined): ReleaseSettings {
  if (!settings.hooks || !context) return settings;
  const hooks = Object.entries(settings.hooks).map(([name, hook]) => [
    name,
    hook?.job ? { ...hook, job: { context, ...hook.job } } : hook,
  ]);
  return { ...settings, hooks: Object.fromEntries(hooks) };
}

function planWaves(
  request: ReleaseRequest,
  { order, soak, onFailure }: NonNullable<ServiceSpec['waves']>,
  registry: SpecRegistry,
): ReleasePlan {
  const { spec, candidate: requested = [] } = request;
  checkWaveNames(requested, order);
  const planWave = (wave: Wave, i: number): ReleasePlan => {
    const { name, alerts, release = spec.release, context } = wave;
    const last = i === order.length - 1;
    const held = onFailure === 'rollback' && !last && !request.shadowOnly;
    // A wave is held in its bake, so it needs one.
    const bake = Math.max(release.bake + (last ? 0 : soak), Number(held));
    try {
      const target = resolveWave(spec, wave, registry);
      const waveSpec = { ...spec, release: inContext(alerts ? { ...release, alerts } : release, context) };
      const plan = planAt({ ...request, spec: waveSpec, candidate: candidateOf(wave, requested) }, target, registry);
      return { ...plan, settings: { ...plan.settings, bake }, wave: { name, held } };
    } catch (error) {
      throw new SlipwayError('bad-input', `wave ${name}: ${messageOf(error)}`);
    }
  };
  const waves = order.map(planWave).map(withSharedCandidateWarning);
  checkWavesDiffer(
    waves.map((plan) => ({ ...plan, name: plan.wave?.name })),
    registry,
  );

  const { service, version, candidate, image, shadowOnly, ignoreFreeze, oneWay, by, reason } = waves[0] as ReleasePlan;
  const format = Math.max(...waves.map((wave) => wave.format)) as ReleasePlan['format'];
  // Each wave sends its own notices, so the leader sends only the one that says that no wave began.
  const notify = spec.notify.map((one) => ({ ...one, on: one.on.filter((event) => event === 'not-started') }));
  const flags = { shadowOnly, ignoreFreeze, oneWay, ...parseProvenance(request) };
  return { format, service, version, candidate, image, ...flags, settings: spec.release, notify, waves, by, reason };
}

export function planRelease(request: ReleaseRequest, registry: SpecRegistry): ReleasePlan {
  const { service, traffic, metrics, workload, waves } = request.spec;
  if (waves) return planWaves(request, waves, registry);
  return planAt(request, resolveTarget({ traffic, metrics, workload }, { service }, registry), registry);
}

/** Returns a digest that is equal for two requests for the same release, whoever sends them. */
export function fingerprint(plan: ReleasePlan): string {
  const { service, version, candidate, traffic, metrics, settings, notify, shadowOnly, workload, image, wave } = plan;
  const { probes, budgets } = plan;
  const sinceFormat2 =
    plan.format === 1 ? [] : [shadowOnly, workload, image, wave, plan.waves?.map(fingerprint), probes, budgets];
  // Each flag makes it another release. Otherwise a fix would join the release that is waiting for the alert.
  const flags = (['ignoreFiringAlerts', 'ignoreFreeze', 'oneWay'] as const).filter((flag) => plan[flag]);
  return digestOf(
    service,
    version,
    candidate.toSorted(),
    traffic,
    metrics,
    settings,
    notify,
    ...sinceFormat2,
    ...flags,
    ...(plan.revert ? [plan.revert] : []),
  );
}
