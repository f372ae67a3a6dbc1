import { expect, test } from 'vitest';
import { parseTrace, readTrace } from '../../src/scaling/backtest/csv/read.js';
import { normaliseTrace } from '../../src/scaling/backtest/trace.js';
import { scratch } from '../support/helpers.mjs';
import { HOUR, loads, MINUTE } from '../support/load-traces.mjs';

const NOON = Date.UTC(2025, 2, 14, 12);
const POINTS = [
  { time: NOON, load: 980 },
  { time: NOON + 5 * MINUTE, load: 1250.5 },
];

test.each([
  ['ISO times', 'timestamp,value\n2025-03-14T12:00:00Z,980\n2025-03-14T13:05:00+01:00,1250.5'],
  ['no header', '1741953600,980\n1741953900,1250.5'],
  ['Grafana', '"Time","sum(rate(http[1m]))"\n1741953600000,980\n1741953900000,1250.5'],
  ['Grafana, formatted', 'sep=,\n"Time","A"\n2025-03-14 12:00:00,980 req/s\n2025-03-14 12:05:00,1.2505K req/s'],
  ['older Grafana', 'Series;Time;Value\n"web";"2025-03-14T12:00:00Z";980\n"web";"2025-03-14T12:05:00Z";1250.5'],
  [
    'CloudWatch',
    'Id,m1\nStatusCode,Complete\nMessages,\nFull label,AWS/ApplicationELB RequestCount\nLabel,RequestCount\n2025/03/14 12:00:00,980\n2025/03/14 12:05:00,1250.5',
  ],
  [
    'the AWS CLI',
    'DATAPOINTS\t980.0\t2025-03-14T12:00:00+00:00\tCount\nDATAPOINTS\t1250.5\t2025-03-14T12:05:00+00:00\tCount',
  ],
  ['a German spreadsheet', 'Zeit;Last\n14.03.2025 12:00;980\n14.03.2025 12:05;1.250,5'],
  [
    'an American spreadsheet',
    'Load report\n\nDate,Time,Load\n3/14/25,12:00 PM,980\n3/14/25,12:05 PM,"1,250.5"\nTotal,,2230.5',
  ],
  ['day numbers beside times', 'date,time,load\n45730,12:00,980\n45730,12:05,1250.5'],
  ['day numbers', 'time,load\n45730.5,980\n45730.5034722222,1250.5'],
  ['a data frame', ',time,load\n0,2025-03-14 12:00:00+00:00,980\n1,2025-03-14 12:05:00+00:00,1.2505e3'],
  ['spaces', '2025-03-14 12:00 980\n2025-03-14 12:05 1250.5'],
])('reads %s', (_, text) => {
  expect(parseTrace(text).points).toEqual(POINTS);
});

test.for([
  ['UTF-8 with a mark', (text) => Buffer.from(`\ufeff${text}`)],
  ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['big-endian UTF-16', (text) => Buffer.from(text, 'utf16le').swap16()],
  ['Latin-1', (text) => Buffer.from(text, 'latin1')],
  ['full-width digits', (text) => Buffer.from(text.replace('980', '９８０'))],
])('reads a file in %s', async ([, encode], context) => {
  const file = scratch(context).write('load.csv', encode('Heure,Requêtes\r\n1741953600,980\r\n1741953900,1250.5\r\n'));
  expect(await readTrace(file)).toMatchObject({ name: 'load.csv', points: POINTS, generated: false });
});

test.each([
  [
    'time,a,b\n1741953600,1,980\n1741953900,7,1250.5',
    /choose one with --column: 2 "a", 3 "b"/,
    { column: 'b' },
    POINTS[0],
  ],
  [
    'time;load\n1741953600;1.250\n1741953900;980',
    /line 2: "1.250" may be .*--decimal/,
    { decimal: 'comma' },
    { time: NOON, load: 1250 },
  ],
  [
    '01/02/2025 12:00,5\n01/02/2025 12:05,6',
    /--date-order/,
    { dateOrder: 'mdy' },
    { time: Date.UTC(2025, 0, 2, 12), load: 5 },
  ],
])('%j is ambiguous until an option settles it', (text, message, options, first) => {
  expect(() => parseTrace(text)).toThrow(message);
  expect(parseTrace(text, options).points[0]).toEqual(first);
});

test('a stray NUL byte is named, and not taken for UTF-16', async (context) => {
  const file = scratch(context).write('load.csv', 'time,name,load\n1741953600,a\0b,980\n1741953900,ab,5\n');
  await expect(readTrace(file)).rejects.toThrow('line 2: holds a NUL byte');
});

test.each([
  ['', /it is empty/],
  ['time\tload\n1741953600\t980\n1741953900\t1.250', /line 3: "1.250" may be thousands or a fraction/],
  ['time,load\n1741953600,980\n1741953900,about 5', /line 3: "about 5" is not a number/],
  ['time,load\n2025-02-28 12:00,1\n2025-02-30 12:00,2', /line 3: "2025-02-30 12:00" is not a time/],
  ['time,load\n1741953600,980\n1741953900,1,250', /line 3: has 3 cells/],
  ['time,load\n1741953600,980 ms\n1741953900,1.2 s', /line 3: "1.2 s" has another unit/],
  ['time,load\n1741953600,1\n1741953900,1\noops\n1741954200,1', /line 4: "oops" has no time/],
  ['time,load\n1741953600,1\n1741953900,"1\n', /line 3: a quote is never closed/],
])('refuses %j', (text, message) => {
  expect(() => parseTrace(text)).toThrow(message);
});

test('empty cells are gaps and not zeros, even when they are most of the file', () => {
  const rows = ['', 'null', '', '', '0', '', 'NaN'].map((cell, i) => `2025-03-14 12:0${i}:00,${cell}`);
  expect(parseTrace(`Time,A\n${rows.join('\n')}`).points.map(({ load }) => load)).toEqual([
    NaN,
    NaN,
    NaN,
    NaN,
    0,
    NaN,
    NaN,
  ]);
});

test('local times keep their order through the hour that comes twice', () => {
  const rows = ['01:30', '02:00', '02:30', '02:00', '02:30', '03:00'].map((time) => `2025-10-26 ${time},1`);
  const times = (lines) => parseTrace(lines.join('\n'), { timezone: 'Europe/Berlin' }).points.map(({ time }) => time);
  const expected = rows.map((_, i) => Date.UTC(2025, 9, 25, 23, 30) + (i * HOUR) / 2);
  expect(times(rows)).toEqual(expected);
  expect(times(rows.toReversed())).toEqual(expected.toReversed());
});

test('a trace is sorted, and refused if it is too short, too coarse or several series', () => {
  const points = loads(1, () => 5);
  expect(normaliseTrace({ name: 'a', points: [...points.toReversed(), points[0]] })).toEqual({
    points,
    stepMs: 5 * MINUTE,
    notes: [],
  });
  expect(() => normaliseTrace({ name: 'a', points: points.slice(0, 3) })).toThrow('has 3 usable points');
  expect(() => normaliseTrace({ name: 'a', points: loads(30, () => 5, { step: 6 * HOUR }) })).toThrow('6h apart');
  expect(() => normaliseTrace({ name: 'a', points: [...points, ...loads(1, () => 6)] })).toThrow(
    'it must hold one series',
  );
});
