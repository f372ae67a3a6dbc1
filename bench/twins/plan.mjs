// Parses the benchmark's options, and lists the releases that they ask for.
import { existsSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { PROGRAMS } from './programs.mjs';

export const KINDS = ['twin', 'slower', 'broken'];

const DEFAULTS = {
  programs: Object.keys(PROGRAMS).join(),
  kinds: KINDS.join(),
  rates: '30,100',
  repeats: '3',
  pool: '10',
  limit: '20',
};

/** Parses the flags. For a bad one, it throws an error whose message is meant for the user. */
export function readOptions(args) {
  const options = Object.entries(DEFAULTS).map(([name, value]) => [name, { type: 'string', default: value }]);
  const { values } = parseArgs({ args, options: Object.fromEntries(options) });
  const listed = (name) => [...new Set(values[name].split(','))];
  function among(name, known) {
    const unknown = listed(name).find((one) => !known.includes(one));
    if (unknown !== undefined) throw new Error(`--${name} has "${unknown}"; there are ${known.join(', ')}.`);
    return listed(name);
  }
  function whole(name, text = values[name]) {
    if (!/^[1-9]\d*$/.test(text)) throw new Error(`--${name} has "${text}", which is not a whole number above 0.`);
    return Number(text);
  }
  const programs = among('programs', Object.keys(PROGRAMS));
  const missing = programs.find((name) => !existsSync(PROGRAMS[name].folder));
  if (missing) throw new Error(`${missing} is not installed. Run: node scripts/install-twins.mjs`);
  return {
    programs,
    kinds: among('kinds', KINDS),
    rates: listed('rates').map((rate) => whole('rates', rate)),
    repeats: whole('repeats'),
    pool: whole('pool'),
    limitMinutes: whole('limit'),
  };
}

/**
 * Lists the releases. The twins come first, since they take longest. Each program then has one release of each bad
 * kind, and these take the rates in turn, so that each kind and each program meets a low rate and a high one.
 */
export function releasesOf({ programs, kinds, rates, repeats }) {
  const round = rates.flatMap((rate) => programs.map((program) => ({ program, rate, kind: 'twin' })));
  const bad = ['broken', 'slower'].flatMap((kind, i) =>
    programs.map((program, j) => ({ program, rate: rates[(i + j) % rates.length], kind })),
  );
  return [...Array.from({ length: repeats }, () => round).flat(), ...bad]
    .filter(({ kind }) => kinds.includes(kind))
    .map((release, i) => ({ ...release, number: i + 1 }));
}
