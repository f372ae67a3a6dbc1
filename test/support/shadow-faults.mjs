// Faults that hide in noise or in a rare endpoint, and healthy services that resemble them, for `simulateShadow`.
import { RARE_ROUTE } from './simulate-shadow.mjs';

const letters = (n) => n.toString(26).replace(/\d/g, (digit) => 'qrstuvwxyz'[digit]);
export const tokenOf = (random, length = 32, alphabet = '0123456789abcdef') =>
  Array.from({ length }, () => alphabet[Math.floor(alphabet.length * random())]).join('');
const quote = (random) => 1e5 + Math.floor(9e5 * random());
const keyed = (count, keyOf, makeValue) =>
  Object.fromEntries(Array.from({ length: count }, (_, i) => [keyOf(i), makeValue(i)]));

/** Each is a noise, as in `NOISES`. */
const manyFields = (body, random) => {
  body.quotes = keyed(
    250,
    (i) => `q${letters(i)}`,
    () => quote(random),
  );
  body.sum = 100;
};
const seldomFields = (body, random) => {
  body.flags = keyed(
    300,
    (i) => `f${letters(i)}`,
    () => random() < 0.03,
  );
};
const manyKeys = (body, random) => {
  body.rates = keyed(
    40,
    (i) => 1000 + i,
    (i) => (i === 17 ? 5 : quote(random)),
  );
};
const namedItems = (body, random) => {
  body.gauges = [quote(random), 5, quote(random)].map((value, i) => ({ name: letters(i), value }));
};
const token = (body, random) => Object.assign(body, { csrf: tokenOf(random), cents: quote(random) });
const mostOfAList = (body, random) => {
  body.picks = [...'abcdefghijk'].toSpliced(Math.floor(11 * random()), 1);
};
const coin = (body, random) => Object.assign(body, { heads: random() < 0.5 });

/** Stable has run for days on three instances, and the candidate for seconds on one. */
function oldAndNewProcesses() {
  const served = [4e6, 9e6, 2e6, 0];
  const fill = (body, random, instance, host) => {
    const count = ++served[instance];
    const tookMs = Math.round(3 * Math.exp(3 * random()));
    Object.assign(body, { host, count, trace: `${host}-${count}`, tookMs, took: `${tookMs}ms` });
  };
  return {
    noises: [
      (body, random) => {
        const instance = Math.floor(3 * random());
        fill(body, random, instance, `web${instance}`);
      },
    ],
    bug: (body, random) => fill(body, random, 3, 'candidate'),
  };
}

/** Each returns the options of a phase that should pass. */
export const HEALTHY = {
  '250 noisy fields': () => ({ noises: [manyFields] }),
  '300 fields that seldom vary': () => ({ noises: [seldomFields] }),
  'noisy keys and list items': () => ({ noises: [manyKeys, namedItems, mostOfAList, token] }),
  'counters, timings and host names': oldAndNewProcesses,
  'a coin toss on each of 60 endpoints': () => ({ noises: [coin], routes: 60 }),
};

const fault = (named, noise, bug, more) => ({ named, options: { noises: ['ids', noise], bug, ...more } });
const setting = (key, makeValue) => (body, random) => Object.assign(body, { [key]: makeValue(random, body) });

/** Each has the options of a phase that should fail, and the text that its reason should have. */
export const FAULTS = {
  'one field after 250 noisy ones': fault(
    '$.sum',
    manyFields,
    setting('sum', () => 0),
  ),
  'one key among 40 noisy ones': fault('$.rates["1017"]', manyKeys, (body) => body.rates[1017]++),
  'one item of a noisy list': fault('$.gauges[1].value', namedItems, (body) => body.gauges[1].value++),
  'an endpoint with 0.5% of requests': fault(
    RARE_ROUTE,
    'milliseconds',
    (body, _, route) => route === RARE_ROUTE && body.total++,
    { rareShare: 0.005 },
  ),
  'an empty token in 10% of replies': fault(
    '$.csrf',
    token,
    setting('csrf', (random, { csrf }) => (random() < 0.1 ? '' : csrf)),
  ),
  'a constant token': fault(
    '$.csrf',
    token,
    setting('csrf', () => '9f86d081884c7d659a2feaa0c55ad015'),
  ),
  'a shorter token': fault(
    '$.csrf',
    token,
    setting('csrf', (random) => tokenOf(random, 16)),
  ),
  'an amount in the wrong unit': fault(
    '$.cents',
    token,
    setting('cents', (random) => Math.round(quote(random) / 100)),
  ),
  'one constant among 250 noisy fields': fault('$.quotes.qzf', manyFields, (body) =>
    Object.assign(body.quotes, { qzf: 500_000 }),
  ),
};
