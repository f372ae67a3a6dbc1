// Writes the two sides of a difference in HTML or XML as short pieces of markup, with each value redacted.
import { oneLine } from '../../common/format.js';
import { labelOf, safeName } from '../diff/markup/places.js';
import { isElement, type MarkupNode } from '../diff/markup/tree.js';
import type { MarkupDifference } from '../diff/markup/walk.js';

export const HIDDEN = '[redacted]';
const MAX_LENGTH = 200;
/** Once a piece is this long, the rest of an element's content is left out. */
const ENOUGH = 110;
const MAX_ORDER_SHOWN = 5;
/** These attributes say what an element is, or where it leads. They are shown even beside a secret. */
const DESCRIPTIVE =
  /^(?:id|class|name|type|role|rel|for|scope|method|href|src|action|aria-(?:\w+by|controls|current|hidden))$/;
const IDENTIFYING = ['id', 'name', 'class', 'href', 'src'];
const VOID = /^(?:area|base|br|col|embed|hr|img|input|link|meta|source|track|wbr)$/;

export interface ValueRedactor {
  /** Returns an excerpt of a value, from around its first difference to `other`. */
  show(text: string, other: string | undefined, isLocation?: boolean): string;
  isSecretName(text: string): boolean;
}

/** Whether an element's own name says that its values, and all that is in it, are secret. */
function holdsSecret({ tag, attributes }: MarkupNode, { isSecretName }: ValueRedactor): boolean {
  // The classes of a whole page say what it is about, as in `app-auth`, and not what one element holds.
  if (tag === 'body' || tag === 'html') return false;
  const names = [...attributes].filter(([name]) => !/^(?:href|src|action)$/.test(name));
  return (
    attributes.get('type') === 'hidden' || [tag, ...names.map(([, value]) => value.slice(0, 300))].some(isSecretName)
  );
}

class Writer {
  /** Once a label such as "Password" has been met, the values that follow it are hidden too. */
  #isSecret: boolean;

  constructor(
    private readonly redactor: ValueRedactor,
    around: MarkupNode | undefined,
    before: string,
  ) {
    this.#isSecret = redactor.isSecretName(before.replace(/\b(?:href|src|action)="[^"]*"/g, ''));
    for (let node = around; node; node = node.parent) this.#isSecret ||= holdsSecret(node, redactor);
  }

  text({ text }: MarkupNode, other?: MarkupNode): string {
    this.#isSecret ||= this.redactor.isSecretName(text.slice(0, 300));
    return this.#isSecret ? HIDDEN : this.redactor.show(text, other?.text);
  }

  /** Writes a tag with the attribute that differs, and with `most` others by which it can be recognised. */
  openingTag(node: MarkupNode, most: number, changed?: string, other?: MarkupNode): string {
    this.#isSecret ||= holdsSecret(node, this.redactor);
    const known = IDENTIFYING.filter((name) => name !== changed && node.attributes.has(name)).slice(0, most);
    const names = changed !== undefined && node.attributes.has(changed) ? [...known, changed] : known;
    const attributes = names.map((name) => {
      const value = node.attributes.get(name) as string;
      const isDescriptive = DESCRIPTIVE.test(name) && !this.redactor.isSecretName(name);
      const isHidden = !isDescriptive && (this.#isSecret || this.redactor.isSecretName(name));
      const shown = isHidden && value ? HIDDEN : this.redactor.show(value, other?.attributes.get(name), isDescriptive);
      return ` ${safeName(name)}="${shown}"`;
    });
    return `<${safeName(node.tag)}${attributes.join('')}>`;
  }

  /** Writes a node and the start of its content. */
  whole(node: MarkupNode, room = ENOUGH): string {
    if (!isElement(node)) return this.text(node);
    let written = this.openingTag(node, 2);
    if (VOID.test(node.tag)) return written;
    for (const child of node.children) {
      if (written.length >= room) return `${written}…`;
      written += this.whole(child, room - written.length);
    }
    return `${written}</${safeName(node.tag)}>`;
  }

  /** Lists an element's children, from the first that is not in its place. */
  order({ children }: MarkupNode, other?: MarkupNode): string {
    const from = Math.max(
      0,
      children.findIndex(({ identity }, i) => identity !== other?.children[i]?.identity),
    );
    const shown = children.slice(from, from + MAX_ORDER_SHOWN);
    return shown.map((child) => (labelOf(child).includes('#', 1) ? labelOf(child) : this.whole(child, 40))).join(', ');
  }
}

/** `before` is the markup that comes just before the difference. */
export function markupExample(
  { name, stable, candidate, attribute, isWrapper }: MarkupDifference,
  before: string,
  redactor: ValueRedactor,
): { stable: string; candidate: string } {
  const side = (node: MarkupNode | undefined, other: MarkupNode | undefined): string => {
    if (!node) return '(absent)';
    const { parent } = node;
    const writer = new Writer(redactor, name.aspect === 'order' ? node : parent, before);
    if (name.aspect === 'order') return writer.order(node, other);
    if (isWrapper) return `${writer.openingTag(node, 2)}…</${safeName(node.tag)}>`;
    if (isElement(node)) return other ? writer.openingTag(node, 1, attribute, other) : writer.whole(node);
    const text = writer.text(node, other);
    if (text === HIDDEN || !parent?.tag || parent.children.length > 1) return text;
    return `${writer.openingTag(parent, 1)}${text}</${safeName(parent.tag)}>`;
  };
  return {
    stable: oneLine(side(stable, candidate), MAX_LENGTH),
    candidate: oneLine(side(candidate, stable), MAX_LENGTH),
  };
}
