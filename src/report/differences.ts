// The causes of the shadow's differences, each with a diff of an example and the rule that would ignore it.

import type { Cause } from '../analysis/causes/causes.js';
import { isOpen } from '../analysis/causes/changes.js';
import { ruleFor, ruleYaml } from '../analysis/causes/ignore-rules.js';
import { formatCount, formatShare, plural } from '../common/format.js';
import type { ReleaseReport } from '../release/status.js';
import { acceptAdvice } from './accept-advice.js';
import { type Diff, type DiffCard, type DiffSection, formatUtc } from './model.js';

const MAX_ROUTES = 4;
const LIKELY = 'It does not count yet, as too few requests have been repeated to rule out noise.';
const LATE = 'Some or all of it was first seen after the pause.';
const ABSENT = '(absent)';

export function whereSeen({ routes, routeCount, count, compared }: Cause): string {
  const more = routeCount > MAX_ROUTES ? ` and ${formatCount(routeCount - MAX_ROUTES)} more` : '';
  const share = `${formatShare(count / compared)} of replies (${formatCount(count)} of ${formatCount(compared)})`;
  return `${share} on ${routes.slice(0, MAX_ROUTES).join(', ')}${more}`;
}

function diffsOf({ title, changes }: Cause): Diff[] {
  const side = (text: string | undefined): string | undefined => (text === ABSENT ? undefined : text);
  return changes.flatMap(({ title: own, example }, i) => {
    if (!example && own === title) return [];
    const before = changes[i - 1]?.example;
    const isNewSource = example && (before?.id !== example.id || before.route !== example.route);
    return {
      caption: own === title ? undefined : own,
      from: isNewSource ? [example.route, example.id && `copy ${example.id}`].filter(Boolean).join(', ') : undefined,
      stable: side(example?.stable),
      candidate: side(example?.candidate),
    };
  });
}

function cardOf(cause: Cause, remarks: (string | false)[]): DiffCard {
  const { title, rule } = cause;
  return {
    title,
    summary: [`In ${whereSeen(cause)}.`, ...remarks].filter(Boolean).join(' '),
    diffs: diffsOf(cause),
    rule: rule && { text: rule.yaml, effect: rule.effect },
  };
}

/** Returns one rule for all of the causes that have one, since the keys of several rules cannot be pasted twice. */
function ruleForAll(causes: Cause[]): DiffSection['rule'] {
  const covered = causes.filter(({ rule }) => rule);
  const rule = covered.length > 1 ? ruleFor(covered.flatMap(({ changes }) => changes)) : undefined;
  return rule && { text: ruleYaml(rule.settings), effect: `This joins the ${covered.length} rules above.` };
}

export function differenceSections(report: ReleaseReport): DiffSection[] {
  const { causes = [], acceptedCauses = [], differences, shadow, steps } = report;
  const open = causes.filter(isOpen);
  const keys = [
    steps.some(({ percent }) => percent !== undefined) && 'release.shadow',
    steps[0]?.replay && 'release.replay',
  ];
  const legend = `In each example, - is stable and + is the candidate; values are shortened and redacted. A rule goes under ${keys.filter(Boolean).join(' and ')} in the spec.`;
  const late = differences?.acceptable?.late ?? [];
  const unlisted = shadow?.unlistedChanges?.length;
  const more = unlisted ? [`The report has no room for ${plural(unlisted, 'rarer or undecided change')}.`] : [];
  const accepted = acceptedCauses.flatMap(({ by, at, reason, causes: own }) =>
    own.map((cause) => cardOf(cause, [`Accepted by ${by} at ${formatUtc(at)}${reason ? `: ${reason}` : '.'}`])),
  );
  return [
    {
      title: `Differences in the shadow: ${plural(open.length, 'cause')}`,
      notes: [...acceptAdvice(report, true), legend, ...more],
      cards: open.map((cause) =>
        cardOf(cause, [
          cause.verdict === 'likely' && LIKELY,
          cause.changes.some(({ title }) => late.includes(title)) && LATE,
        ]),
      ),
      rule: ruleForAll(open),
    },
    {
      title: `Accepted for this release: ${plural(accepted.length, 'cause')}`,
      notes: ['The figures are those at the time of accepting.', ...(open.length > 0 ? [] : [legend])],
      cards: accepted,
      rule: ruleForAll(acceptedCauses.flatMap((one) => one.causes)),
    },
  ].filter(({ cards }) => cards.length > 0);
}
