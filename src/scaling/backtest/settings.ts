// Checks the flags of a backtest with the schemas of a spec, so that both accept the same and say the same.
import { z } from 'zod';
import { SlipwayError } from '../../common/errors.js';
import { formatCount, formatDuration, UNIT_MS } from '../../common/format.js';
import { duration, expected, headers, httpUrl, share, wholeNumber } from '../../spec/parse/values.js';
import { checkDemand, checkPolicy, demandShape, policyShape } from '../../spec/service/scaling.js';
import type { BacktestOptions } from './backtest.js';
import { MAX_TRACE_POINTS } from './trace.js';

type Flags = Partial<Record<string, string>>;

const flagOf = (path: PropertyKey[]): string =>
  `--${path.join('-').replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;

function parse<Schema extends z.ZodType>(schema: Schema, input: unknown, name = flagOf): z.output<Schema> {
  const { data, error } = schema.safeParse(input);
  if (!error) return data;
  throw new SlipwayError('bad-input', error.issues.map(({ path, message }) => `${name(path)} ${message}`).join('\n'));
}

/** Converts a flag's text to a number. Other text is returned as it is, so that the error can quote it. */
const numberOrText = (text: string | undefined): unknown =>
  text?.trim() && Number.isFinite(Number(text)) ? Number(text) : text;

const aCapacity = expected('the load that one replica can serve, as a number above 0');

export function parseBacktestFlags(flags: Flags): BacktestOptions {
  const { capacity, hpaTarget } = parse(
    z.object({ capacity: z.number(aCapacity).positive(aCapacity), hpaTarget: share().default(70) }),
    { capacity: numberOrText(flags.capacity), hpaTarget: flags.hpaTarget },
  );
  const policy = parse(z.object(policyShape).superRefine(checkPolicy), {
    min: numberOrText(flags.min),
    max: numberOrText(flags.max) ?? 1_000_000,
    startup: flags.startup,
    timezone: flags.timezone,
    quantile: flags.quantile,
    cooldown: { in: flags.cooldownIn, out: flags.cooldownOut },
    maxStep: { in: numberOrText(flags.maxStepIn), out: numberOrText(flags.maxStepOut) },
    holdOnDrop: flags.holdOnDrop,
  });
  const thresholds = {
    scaleOutAbove: numberOrText(flags.scaleOutAbove),
    scaleInBelow: numberOrText(flags.scaleInBelow),
  };
  const given = Object.values(thresholds).filter((value) => value !== undefined).length;
  if (given === 1) throw new SlipwayError('bad-input', '--scale-out-above and --scale-in-below go together');
  const demand = given === 2 ? parse(z.object(demandShape).superRefine(checkDemand), thresholds) : undefined;
  return { capacity, policy, demand, hpaTarget: hpaTarget / 100 };
}

export const generatedDaysFrom = ({ generated }: Flags): number =>
  parse(wholeNumber(1, 690), numberOrText(generated), () => '--generated');

function headerFrom(text: string): [string, unknown] {
  const [, name, secret, value] = /^([^:]+):\s*(secret:)?(.*)$/.exec(text) ?? [];
  if (!name) throw new SlipwayError('bad-input', '--header must be written "Name: value" or "Name: secret:NAME"');
  return [name.trim(), secret ? { secret: value } : value];
}

interface PrometheusRange {
  url: string;
  query: string;
  stepMs: number;
  sinceMs: number;
  headers: z.output<typeof headers>;
}

const range = z.object({
  prometheus: httpUrl({ path: true }),
  query: z.string(expected('PromQL that gives the total load')).trim().min(1, 'must not be empty'),
  since: duration(UNIT_MS.s, 730 * UNIT_MS.d).prefault('28d'),
  step: policyShape.every,
});

/** Parses the flags that say which range of load to read from Prometheus. */
export function parsePrometheusFlags(flags: Flags, headerFlags: string[] = []): PrometheusRange {
  const { prometheus, query, since, step } = parse(range, flags);
  if (since / step >= MAX_TRACE_POINTS) {
    const asked = `--since ${formatDuration(since)} at --step ${formatDuration(step)}`;
    throw new SlipwayError('bad-input', `${asked} is past the limit of ${formatCount(MAX_TRACE_POINTS)} points`);
  }
  const given = headers.safeParse(Object.fromEntries(headerFlags.map(headerFrom)));
  if (given.error) {
    const [{ path, message }] = given.error.issues as [z.core.$ZodIssue];
    throw new SlipwayError(
      'bad-input',
      `--header ${String(path[0])} ${message.replace('{ secret: NAME }', 'secret:NAME')}`,
    );
  }
  return { url: prometheus.replace(/\/+$/, ''), query, stepMs: step, sinceMs: since, headers: given.data };
}
