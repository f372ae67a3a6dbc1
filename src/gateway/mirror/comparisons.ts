import { isIdentical } from '../../analysis/diff/compare.js';
import type { Reply } from '../../analysis/diff/types.js';
import { DifferenceTracker } from '../../analysis/shadow/difference-tracker.js';
import { type FieldDiff, type FieldDifference, statusDifference } from '../../analysis/shadow/fields.js';
import { secretsIn } from '../../analysis/shadow/redaction.js';
import type { RequestContent } from '../../analysis/shadow/request-secrets.js';
import { type GroupedRoute, RouteTemplates } from '../../analysis/shadow/templates.js';
import { GRAPHQL_ERROR, isGrpcServerError } from '../../common/statuses.js';
import type { MirrorSettings } from '../../spec/admin-api/mirrors.js';
import { getHeader, headerPairs } from '../http-client/headers.js';
import { Counter } from '../metrics/counter.js';
import type { RouteSide } from '../routing/side.js';
import { type BodyComparer, serializeRules } from './body-comparer.js';
import type { CapturedReply } from './captured-reply.js';
import type { RequestCopy } from './copy.js';
import type { Repeats } from './repeats.js';
import { COPY_ID_HEADER, isRepeatable, SHADOW_HEADER } from './selection.js';
import type { PrimaryRequest, ShadowInstance } from './types.js';
import { withoutValidators } from './validators.js';

const ENCODING_HEADERS = ['content-encoding', 'grpc-encoding'];
const CONTENT_HEADERS = ['content-type', ...ENCODING_HEADERS];

/** Returns what a request holds beyond its head, or undefined for a plain one with no body. */
function contentOf(copy: RequestCopy): RequestContent | undefined {
  const { request, headers: all } = copy.primaryRequest;
  if (!request.operation && !request.upload) return undefined;
  const { target, body: sent } = copy.toOutgoing(all);
  const body = sent instanceof Uint8Array ? sent : new Uint8Array();
  const headers = Object.fromEntries(CONTENT_HEADERS.map((name) => [name, getHeader(all, name) ?? '']));
  const query = target.replace(/^[^?]*/, '');
  return { query, message: { status: 200, headers, body }, isGraphql: request.operation?.protocol === 'graphql' };
}

/** Compares each pair of replies of a mirror, and records how they differ. */
export class Comparisons {
  readonly differences: DifferenceTracker;
  /** Counts the pairs that were not compared, by reason. */
  readonly uncompared = new Counter();
  /** Counts the pairs of the present step in which the candidate's reply alone was beyond a limit, or far within it. */
  overLimitOnCandidate = 0;
  readonly #templates: RouteTemplates;
  readonly #rules: { copy: string; repeat: string };

  /** `addedSecrets` are the values in the headers that the mirror adds to each copy, which no example may show. */
  constructor(
    private readonly settings: MirrorSettings,
    private readonly comparerFor: (request: PrimaryRequest['request']) => Pick<BodyComparer, 'compare'>,
    private readonly repeats: Repeats,
    private readonly addedSecrets: string[],
    stable: RouteSide,
  ) {
    this.differences = new DifferenceTracker(settings.examples, {
      stableInstances: () => stable.serving.length,
      singleOutRoute: (route) => this.#templates.singleOut(route),
    });
    this.#templates = new RouteTemplates(settings.templates);
    this.#rules = { copy: serializeRules(settings, false), repeat: serializeRules(settings, true) };
  }

  beginStep(): void {
    this.differences.startStep();
    this.overLimitOnCandidate = 0;
  }

  skip({ counts }: ShadowInstance, reason: string, isCandidateOnly = false): void {
    counts.comparisons.add('skipped');
    counts.uncompared.add(reason);
    this.uncompared.add(reason);
    if (isCandidateOnly) this.overLimitOnCandidate++;
  }

  compare(copy: RequestCopy): void {
    const { primary } = copy;
    const shadow = copy.shadow as CapturedReply;
    const skipReason = this.#whyNotComparable(copy, shadow);
    if (skipReason) {
      this.skip(copy.instance, skipReason, skipReason === 'too-large' && this.#isLopsided(primary, shadow));
      return;
    }
    const { request } = copy.primaryRequest;
    const endpoint = this.#templates.groupOf(request);
    const repeatable = this.settings.repeats > 0 && isRepeatable(request);
    if (primary.isSameAs(shadow, this.settings.compare.headers)) this.#record(copy, endpoint, repeatable, []);
    else void this.#compareInDepth(copy, endpoint, repeatable);
  }

  #whyNotComparable({ primaryRequest, primary }: RequestCopy, shadow: CapturedReply): string | undefined {
    if (!primaryRequest.onStable) return 'not-stable';
    if (primary.error || shadow.error || Math.min(primary.status, shadow.status) >= 500) return 'failed';
    if (primaryRequest.request.operation?.isComparable === false) return 'unknown-hash';
    // Errors on stable alone are compared, since they may be a refusal that the candidate no longer makes.
    if (shadow.outcome === GRAPHQL_ERROR && primary.outcome !== GRAPHQL_ERROR) return 'graphql-error';
    if (isGrpcServerError(primary.outcome) && isGrpcServerError(shadow.outcome)) return 'failed';
    // A difference of status needs no bodies.
    if (primary.status !== shadow.status) return undefined;
    if (primary.streaming && shadow.streaming) return 'stream';
    return this.settings.compare.body === 'none' ? undefined : (primary.body.overflow ?? shadow.body.overflow);
  }

  /** Whether one of two replies is too large to compare, and their sizes suggest that the candidate's is wrong. */
  #isLopsided(primary: CapturedReply, shadow: CapturedReply): boolean {
    if (!primary.body.overflow) return true;
    if (shadow.body.overflow || shadow.body.bytes().length > this.settings.maxBody / 2) return false;
    // A candidate that has begun to compress its replies has smaller ones for a good reason.
    const [stable, candidate] = [primary.toReply().headers, shadow.toReply().headers];
    return ENCODING_HEADERS.every((name) => !candidate[name] || candidate[name] === stable[name]);
  }

  #record(
    { id, instance }: RequestCopy,
    endpoint: GroupedRoute,
    repeatable: boolean,
    differences: FieldDifference[],
  ): void {
    const result = this.differences.record(endpoint.route, repeatable, differences, id, endpoint.ownRoute);
    instance.counts.comparisons.add(result === 'error' ? 'mismatch' : result);
  }

  /**
   * Finds the fields that differ, and may then repeat the request on stable to learn which of them are noise. It reads
   * the copy's bodies before its first `await`, since they are released after that.
   */
  async #compareInDepth(copy: RequestCopy, endpoint: GroupedRoute, repeatable: boolean): Promise<void> {
    const { id, instance, primaryRequest } = copy;
    const stable = copy.primary.toReply();
    const candidate = (copy.shadow as CapturedReply).toReply();
    const request = repeatable ? copy.toOutgoing(withoutValidators(primaryRequest.headers)) : undefined;
    const { route, ownRoute } = endpoint;
    const singledOut = this.differences.singledOutIn(route);
    const comparer = this.comparerFor(primaryRequest.request);
    const found =
      this.#compareCheaply(stable, candidate) ??
      (await comparer.compare({
        stable,
        candidate,
        rules: this.#rules.copy,
        secrets: this.#secretsToRedact(copy, [stable, candidate]),
        request: this.settings.examples > 0 ? contentOf(copy) : undefined,
        singledOut,
      }));
    if (!found || found.skipped) return this.skip(instance, found?.skipped ?? 'busy', found?.candidateOnly);

    const { differences } = found;
    this.#record(copy, endpoint, repeatable, differences);
    if (!request) return;
    const need = this.differences.repeatNeed(route, differences, Math.random(), ownRoute);
    if (need === 'none') return;

    const repeat = { ...request, headers: [...request.headers, SHADOW_HEADER, 'repeat', COPY_ID_HEADER, id] };
    const heldBytes = stable.body.length + (request.body?.length ?? 0);
    const second = await this.repeats.repeat(
      repeat,
      primaryRequest.upstream,
      heldBytes,
      () => instance.counts.repeats++,
      need === 'check',
    );
    if (!second) return;
    const noise =
      this.#compareCheaply(stable, second) ??
      (await comparer.compare({ stable, candidate: second, rules: this.#rules.repeat, singledOut }));
    if (noise && !noise.skipped) this.differences.recordRepeat(route, differences, noise.differences, ownRoute);
  }

  /** Settles the cases that need no decoding of bodies, and returns undefined for the others. */
  #compareCheaply(a: Reply, b: Reply): FieldDiff | undefined {
    if (a.status !== b.status) return { differences: [statusDifference(a.status, b.status)] };
    return isIdentical(a, b, this.settings.compare) ? { differences: [] } : undefined;
  }

  /**
   * Lists the secrets in a request's headers and query, and in its replies' headers. Undefined if no examples are kept.
   */
  #secretsToRedact(copy: RequestCopy, replies: Reply[]): string[] | undefined {
    if (this.settings.examples === 0) return undefined;
    const { headers, request } = copy.primaryRequest;
    const received = replies.flatMap((reply) =>
      Object.entries(reply.headers).map(([name, value]): [string, string] => [name, String(value)]),
    );
    const query = request.target.slice(request.path.length);
    return [
      ...this.addedSecrets,
      ...(request.edits?.request?.secrets ?? []),
      ...secretsIn([...headerPairs(headers), ...received], query),
    ];
  }
}
