import { isIdentical } from '../../analysis/diff/compare.js';
import type { Reply } from '../../analysis/diff/types.js';
import { type FieldDifference, type Inspection, statusDifference } from '../../analysis/shadow/fields.js';
import { Ledger } from '../../analysis/shadow/ledger.js';
import { secretsIn } from '../../analysis/shadow/redaction.js';
import { Templates } from '../../analysis/shadow/templates.js';
import type { MirrorSettings } from '../../spec/admin-api/mirrors.js';
import { SAFE_METHODS } from '../../spec/service/mirror.js';
import { Counter } from '../metrics/counter.js';
import { type Comparer, policyOf } from './body-comparer.js';
import type { Capture } from './captured-reply.js';
import type { Copy } from './copy.js';
import type { Shadow } from './mirror.js';
import type { Repeats } from './repeats.js';
import { COPY_ID, hasMethodIn, MARKER } from './selection.js';

function secretsOf(
  {
    original: {
      headers,
      errand: { target, path },
    },
  }: Copy,
  replies: Reply[],
  own: string[],
): string[] {
  const sent = headers.flatMap((name, i): [string, string][] => (i % 2 ? [] : [[name, headers[i + 1] as string]]));
  const received = replies.flatMap((reply) =>
    Object.entries(reply.headers).map(([name, value]): [string, string] => [name, String(value)]),
  );
  return [...own, ...secretsIn([...sent, ...received], target.slice(path.length))];
}

/** Takes each pair of replies from a mirror to its ledger. */
export class Comparisons {
  readonly ledger: Ledger;
  readonly uncompared = new Counter();
  lopsided = 0;
  readonly #templates: Templates;
  readonly #policies: { copy: string; repeat: string };

  /** `ownSecrets` are those that the mirror adds to each copy. */
  constructor(
    private readonly settings: MirrorSettings,
    private readonly comparer: Comparer,
    private readonly repeats: Repeats,
    private readonly ownSecrets: string[],
  ) {
    this.ledger = new Ledger(settings.examples);
    this.#templates = new Templates(settings.templates);
    this.#policies = { copy: policyOf(settings, false), repeat: policyOf(settings, true) };
  }

  mark(): void {
    this.ledger.mark();
    this.lopsided = 0;
  }

  skip({ counts }: Shadow, reason: string, lopsided = false): void {
    counts.comparisons.add('skipped');
    counts.uncompared.add(reason);
    this.uncompared.add(reason);
    if (lopsided) this.lopsided++;
  }

  compare(copy: Copy): void {
    const [ours, theirs] = [copy.primary, copy.shadow as Capture];
    const cut = ours.body.cut ?? theirs.body.cut;
    const bodiless = this.settings.compare.body === 'none';
    if (!copy.original.onStable) this.skip(copy.target, 'not-stable');
    else if (ours.fault || theirs.fault || Math.min(ours.status, theirs.status) >= 500)
      this.skip(copy.target, 'failed');
    else if (ours.status === theirs.status && ours.streaming && theirs.streaming) this.skip(copy.target, 'stream');
    else if (ours.status === theirs.status && cut && !bodiless)
      this.skip(copy.target, cut, cut === 'too-large' && !ours.body.cut);
    else {
      const { request, method, path } = copy.original.errand;
      const route = this.#templates.of(method, path);
      const repeatable = this.settings.repeats > 0 && hasMethodIn(SAFE_METHODS, request);
      if (!ours.isSameAs(theirs, this.settings.compare.headers)) void this.#inspect(copy, route, repeatable);
      else this.#record(copy, route, repeatable, []);
    }
  }

  #record({ id, target }: Copy, route: string, repeatable: boolean, differences: FieldDifference[]): void {
    const result = this.ledger.record(route, repeatable, differences, id);
    target.counts.comparisons.add(result === 'error' ? 'mismatch' : result);
  }

  /** All that it needs of the copy's bodies is read before the first wait, since they are released after that. */
  async #inspect(copy: Copy, route: string, repeatable: boolean): Promise<void> {
    const { id, target, original } = copy;
    const [stable, candidate] = [copy.primary.reply(), (copy.shadow as Capture).reply()];
    const again = repeatable ? copy.outgoing(original.headers) : undefined;
    const secrets = (): string[] | undefined =>
      this.settings.examples > 0 ? secretsOf(copy, [stable, candidate], this.ownSecrets) : undefined;
    const found =
      this.#atAGlance(stable, candidate) ??
      (await this.comparer.compare({ stable, candidate, policy: this.#policies.copy, secrets: secrets() }));
    if (!found || found.skipped) return this.skip(target, found?.skipped ?? 'busy', found?.candidateOnly);

    const { differences } = found;
    this.#record(copy, route, repeatable, differences);
    if (!again || !this.ledger.wantsRepeat(route, differences, Math.random())) return;
    const outgoing = { ...again, headers: [...again.headers, MARKER, 'repeat', COPY_ID, id] };
    const held = stable.body.length + (again.body?.length ?? 0);
    const second = await this.repeats.ask(outgoing, original.upstream, held, () => target.counts.repeats++);
    const repeat =
      second &&
      (this.#atAGlance(stable, second) ??
        (await this.comparer.compare({ stable, candidate: second, policy: this.#policies.repeat })));
    if (repeat && !repeat.skipped) this.ledger.recordRepeat(route, differences, repeat.differences);
  }

  #atAGlance(a: Reply, b: Reply): Inspection | undefined {
    if (a.status !== b.status) return { differences: [statusDifference(a.status, b.status)] };
    return isIdentical(a, b, this.settings.compare) ? { differences: [] } : undefined;
  }
}
