import { formatLatency, formatShare, oneLine, plural } from '../common/format.js';
import { type StepStatus, stepName } from '../release/status.js';
import type { Notice, NoticeContext, ReleaseEvent, RunAddress } from '../runs/events.js';
import { alertOpenedBy, type OpenedAlert } from '../runs/notice-alerts.js';
import { type AdvisedStatus, acceptAdvice } from './accept-advice.js';
import { headline, type Tone, toneOf } from './headline.js';
import { provenanceFacts } from './provenance.js';

/** An event as a chat message. It is plain text, which each notifier escapes in its own way. */
export interface ChatMessage {
  title: string;
  body: string;
  tone: Tone;
  /** What the gate saw on each side, in the last step that it judged. These hold no user's text. */
  figures?: { caption: string; stable: string; candidate: string };
  /** The run in Temporal's web UI, and then the release's own URL, where those are known. */
  links: { text: string; url: string }[];
  /** Set if the notice opens an alert. */
  alert?: OpenedAlert;
}

/** Returns what a person should do next, if anything. */
export function adviceFor({
  service,
  phase,
  revertedFrom,
  differences,
}: AdvisedStatus & Pick<ReleaseEvent, 'revertedFrom'>): string | undefined {
  const onDifferences = acceptAdvice({ service, phase, differences });
  if (onDifferences.length > 0) return onDifferences.join('\n');
  if (revertedFrom && phase === 'not-restored') return `Some traffic is still on ${oneLine(revertedFrom, 60)}.`;
  return {
    'awaiting-approval': `To go on: slipway approve ${service}`,
    paused: `To decide: slipway resume, promote or rollback ${service}`,
    frozen: `To go on all the same: slipway override ${service} --reason TEXT`,
    'not-restored': 'Traffic may still be on the candidate. Check the router now.',
  }[phase as string];
}

/** A release that is not restored, and has no outcome, was promoted and then did harm while it was kept warm. */
const doesHarm = ({ event, outcome }: ReleaseEvent): boolean => event === 'not-restored' && !outcome;

function newsOf(event: ReleaseEvent): string {
  if (event.event === 'started') return 'release started';
  if (doesHarm(event)) return 'does harm, and was not reverted';
  if (event.revertedFrom === undefined) return headline(event).toLowerCase();
  // The guard of a terminated revert reports it as rolled back.
  const result = event.outcome === 'rolled-back' ? 'not reverted' : headline(event).toLowerCase();
  return `${result} to ${oneLine(event.version, 60)}`;
}

function wordsFor(event: Notice): Pick<ChatMessage, 'title' | 'body' | 'tone'> {
  if ('kind' in event)
    return { title: `${event.service}: ${event.title}`, body: oneLine(event.reason, 1000), tone: event.tone };
  const { service, phase, reason } = event;
  // A revert's own version is the good one, so its title names the version that is taken back.
  const version = event.revertedFrom ?? event.version;
  const wave = event.wave ? `, wave ${event.wave}` : '';
  const advice = doesHarm(event) ? `Users are still on it. To go back: slipway revert ${service}` : adviceFor(event);
  const provenance = provenanceFacts(event).map(([name, value]) => oneLine(`${name}: ${value}`, 500));
  return {
    title: `${service} ${oneLine(version, 60)}${wave}: ${newsOf(event)}`,
    body: [oneLine(reason, 1000) || headline(event), advice, ...provenance].filter(Boolean).join('\n'),
    tone: event.event === 'reverted' ? 'bad' : toneOf(phase),
  };
}

function sideInWords(side: StepStatus['stable']): string {
  if (!side?.requests) return 'no requests';
  const { requests, errors, p50, p99 } = side;
  const latencies = p50 === null || p99 === null ? [] : [`median ${formatLatency(p50)}`, `p99 ${formatLatency(p99)}`];
  return [plural(requests, 'request'), `${formatShare(errors / requests)} errors`, ...latencies].join(', ');
}

function figuresOf({ index, step }: NonNullable<NoticeContext['judged']>): ChatMessage['figures'] {
  const caption = `Figures for ${stepName(step, index)}`;
  return { caption, stable: sideInWords(step.stable), candidate: sideInWords(step.candidate) };
}

function runUrl(webUi: string, { namespace, workflowId, runId }: RunAddress): string {
  const path = ['namespaces', namespace, 'workflows', workflowId, runId, 'history'].map(encodeURIComponent).join('/');
  return `${webUi.replace(/\/+$/, '')}/${path}`;
}

/** The release's URL is labelled with its host, so that nobody takes it for a link to somewhere else. */
function linksOf(event: Notice, run: RunAddress, webUi: string | undefined): ChatMessage['links'] {
  const own = 'url' in event && event.url ? URL.parse(event.url) : null;
  return [
    ...(webUi ? [{ text: 'Open in Temporal', url: runUrl(webUi, run) }] : []),
    ...(own ? [{ text: `Open on ${own.hostname}`, url: own.href }] : []),
  ];
}

/** `webUi` is the URL of Temporal's web UI. */
export function messageFor(event: Notice, context: NoticeContext, webUi?: string): ChatMessage {
  return {
    ...wordsFor(event),
    figures: context.judged && figuresOf(context.judged),
    links: linksOf(event, context.run, webUi),
    alert: alertOpenedBy(event, context),
  };
}
