// Parses HTML or XML into a tree, in which equal subtrees have the same number.
import { createRequire } from 'node:module';
import { ComparisonSkipped } from '../types.js';

const MAX_NODES = 200_000;
const MAX_DEPTH = 200;
/** In these elements, white space has a meaning. */
const KEEPS_SPACE = ['pre', 'textarea'];

export const TEXT = '#text';
export const COMMENT = '#comment';

export interface MarkupNode {
  /** An element's name, `TEXT` or `COMMENT`. It is empty for the document. */
  tag: string;
  attributes: Map<string, string>;
  text: string;
  children: MarkupNode[];
  parent?: MarkupNode;
  /** Where the node starts in the source. */
  offset: number;
  /** Two nodes have the same number just when they, and all that is in them, are equal. */
  identity: number;
}

export const isElement = ({ tag }: MarkupNode): boolean => tag[0] !== '#';

/** Yields a node and all that is in it, in the order of the source. */
export function* nodesOf(root: MarkupNode): Generator<MarkupNode> {
  const waiting = [root];
  for (let node = waiting.pop(); node; node = waiting.pop()) {
    yield node;
    for (let i = node.children.length - 1; i >= 0; i--) waiting.push(node.children[i] as MarkupNode);
  }
}

/** The parser is loaded with the first page, so that a gateway that compares none does not pay for it. */
const load = createRequire(import.meta.url);
const NO_ATTRIBUTES = new Map<string, string>();

/** Drops the text that is only white space. In HTML, other runs of white space count as one space. */
function tidy(parent: MarkupNode, isXml: boolean): void {
  if (parent.children.length === 0 || KEEPS_SPACE.includes(parent.tag)) return;
  parent.children = parent.children.filter(({ tag, text }) => tag !== TEXT || /[^ \t\r\n]/.test(text));
  if (isXml) return;
  for (const child of parent.children) {
    if (/^ | $| {2}|[\t\r\n]/.test(child.text))
      child.text = child.text.replace(/[ \t\r\n]+/g, ' ').replace(/^ | $/g, '');
  }
}

function identify(node: MarkupNode, identities: Map<string, number>): void {
  const { tag, children, attributes, text } = node;
  let key = tag;
  for (const { identity } of children) key += ` ${identity}`;
  for (const name of attributes.size > 1 ? [...attributes.keys()].sort() : attributes.keys()) {
    const value = attributes.get(name) as string;
    key += `>${name} ${value.length} ${value}`;
  }
  key += `>${text}`;
  node.identity = identities.get(key) ?? identities.size;
  if (node.identity === identities.size) identities.set(key, node.identity);
}

/** Parses a document. Two documents must share `identities`. Throws `ComparisonSkipped` beyond the limits. */
export function parseMarkup(source: string, isXml: boolean, identities: Map<string, number>): MarkupNode {
  const { Parser } = load('htmlparser2') as typeof import('htmlparser2');
  const root: MarkupNode = { tag: '', attributes: NO_ATTRIBUTES, text: '', children: [], offset: 0, identity: -1 };
  let open = root;
  let depth = 0;
  let count = 0;
  const add = (tag: string, text: string, attributes = NO_ATTRIBUTES): MarkupNode => {
    if (++count > 2 * MAX_NODES) throw new ComparisonSkipped('too-complex');
    const node = { tag, attributes, text, children: [], parent: open, offset: parser.startIndex, identity: -1 };
    open.children.push(node);
    return node;
  };
  const close = (): void => {
    tidy(open, isXml);
    for (const child of open.children) if (!isElement(child)) identify(child, identities);
    identify(open, identities);
    open = open.parent ?? root;
    depth--;
  };
  const parser: InstanceType<typeof Parser> = new Parser(
    {
      onopentag(tag, attributes) {
        if (++depth > MAX_DEPTH) throw new ComparisonSkipped('too-deep');
        const entries = Object.entries(attributes);
        open = add(tag[0] === '#' ? `_${tag}` : tag, '', entries.length > 0 ? new Map(entries) : NO_ATTRIBUTES);
      },
      onclosetag: close,
      ontext(text) {
        const last = open.children.at(-1);
        if (last?.tag === TEXT) last.text += text;
        else add(TEXT, text);
      },
      oncomment: (text) => void add(COMMENT, `<!--${text}-->`),
      onprocessinginstruction: (_, text) => void add(COMMENT, `<${text}>`),
    },
    { xmlMode: isXml },
  );
  parser.end(source);
  close();
  return root;
}
