// Two versions of a small admin site, which differ as two versions of a web framework's templates do.
import { randomUUID } from 'node:crypto';

export const SECTIONS =
  'ant bee cat dog eel fox gnu hen ibis jay kiwi lark mole newt owl pig quail rat seal toad'.split(' ');

/** The new version has other tags, more attributes, a link in the middle of its menu, and a wrapper around its filter. */
export function adminPage(section, { isNew = false, price = 10 } = {}) {
  const header = isNew ? 'header' : 'div';
  const links = ['users', ...(isNew ? ['audit'] : []), 'groups', 'orders', 'sites'];
  const filter = '<h3>By status</h3><ul><li><a href="?all">All</a></li></ul>';
  const rows = [1, 2, 3].map(
    (n) =>
      `<tr><th${isNew ? ' scope="row"' : ''}><a href="/${section}/${n}">${section} ${n}</a></th><td class="price">${n === 2 ? price : n}</td></tr>`,
  );
  return `<!DOCTYPE html>
<html><head><title>${section}</title><script src="/theme.js"${isNew ? '' : ' defer'}></script></head>
<body>
<${header} id="header"><form id="logout"><input type="hidden" name="csrf" value="${randomUUID()}"></form></${header}>
<ul id="menu">${links.map((name) => `<li><a href="/${name}">${name}</a></li>`).join(isNew ? '\n  ' : '')}</ul>
<div id="filter">${isNew ? `<details open>${filter}</details>` : filter}</div>
<table id="results">${rows.join('\n')}</table>
</body></html>`;
}
