import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { buildProgram } from '../../src/cli/program.js';
import * as library from '../../src/index.js';
import { freePort, root, until } from '../support/basics.mjs';
import { launch } from '../support/processes.mjs';
import { call, origin } from '../support/servers.mjs';

const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'), { recursive: true }).flatMap((name) =>
    name.endsWith('.md') ? `docs/${name}` : [],
  ),
];
const textOf = (page) => readFileSync(join(root, page), 'utf8');
const blocks = (page, language) =>
  [...textOf(page).matchAll(new RegExp(`\`\`\`${language}\\n(.*?)\`\`\``, 'gs'))].map(([, text]) => text);
const { commands } = buildProgram(() => undefined);

test('every link leads to a file and a heading, and the README to every page', () => {
  const anchorsOf = (page) =>
    [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) =>
    [...textOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return existsSync(join(root, target)) && (!anchor || anchorsOf(target).includes(anchor))
        ? []
        : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
  expect(pages.slice(1).filter((page) => !textOf('README.md').includes(`](${page})`))).toEqual([]);
});

test('every command that the docs show exists with its flags, and every command, flag and export is in the docs', () => {
  const all = pages.map(textOf).join('\n');
  const shown = [...all.matchAll(/(?:^|`|worker )slipway ([a-z]+)([^`\n#]*)/gm)];
  const unknown = shown.flatMap(([line, name, rest]) => {
    const flags = commands.find((command) => command.name() === name)?.options.map(({ long }) => long);
    return flags && (rest.match(/--[a-z-]+/g) ?? []).every((flag) => flags.includes(flag)) ? [] : line;
  });
  expect([shown.length > 50, unknown]).toEqual([true, []]);
  const names = [
    ...commands.flatMap((command) => [command.name(), ...command.options.map(({ long }) => long)]),
    ...Object.keys(library),
  ];
  expect(names.filter((name) => !new RegExp(`${name}\\b`).test(all))).toEqual([]);
});

test('every metric that the docs, the alerts or the dashboard name is one that the code writes', () => {
  const source = readdirSync(join(root, 'src'), { recursive: true })
    .flatMap((file) => (file.endsWith('.ts') ? textOf(`src/${file}`) : []))
    .join();
  const texts = [...pages, 'examples/grafana/slipway.json', 'examples/prometheus/alerts.yml'].map(textOf).join();
  const names = [...new Set(texts.match(/\b(slipway|shadow)_[a-z_]+[a-z]\b/g))].map((name) =>
    name.replace(/_(bucket|sum|count)$/, ''),
  );
  expect(names.length).toBeGreaterThan(30);
  expect(names.filter((name) => !source.includes(`'${name.replace(/^slipway_(run|monitor|scaler)_/, '')}'`))).toEqual(
    [],
  );
});

test.for(pages.flatMap((page) => blocks(page, 'js').map((code) => [page, code])))(
  'the code in %s runs',
  async ([, code], context) => {
    const [upstream, port] = [await origin(context, () => ({ body: '[7]' })), await freePort()];
    const input = code
      .replace(/http:\/\/(stock\.internal|127\.0\.0\.1:9001)/g, upstream.url)
      .replace('listen(9001)', `listen(${port}, '127.0.0.1')`);
    const proc = launch(context, process.execPath, ['--input-type=module'], { cwd: root, input });
    if (code.includes('listen('))
      expect((await until('it listens', () => call(`http://127.0.0.1:${port}`))).text).toBe('[7]');
    else expect(await proc.exited).toMatchObject({ code: 0, stderr: '' });
    expect(upstream.seen.length).toBe(Number(code.includes('http://')));
  },
);
