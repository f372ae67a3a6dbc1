// The names of differences in HTML and XML, such as `body footer > p (text 2)`. Reports and `ignore` rules use them.

export interface MarkupName {
  /** A CSS selector. It is empty for the document as a whole. */
  place: string;
  /** What differs there: `element`, `tag`, `text`, `comment`, `order`, `formatting`, or `@` and an attribute's name. */
  aspect: string;
  /** Which of the nodes at that place it is, if there are several. */
  number?: number;
}

export const formatMarkupName = ({ place, aspect, number }: MarkupName): string =>
  `body ${place && `${place} `}(${aspect}${number ? ` ${number}` : ''})`;

export function parseMarkupName(path: string): MarkupName | undefined {
  const [, place = '', aspect, number] = /^body (?:([^<(][^(]*) )?\((@?[\w:*-]+)(?: (\d+))?\)$/.exec(path) ?? [];
  return aspect ? { place, aspect, number: number ? Number(number) : undefined } : undefined;
}

/** Returns the name that stands for every node at a place. Any other path is returned as it is. */
export const withoutNumber = (path: string): string => (path.startsWith('body ') ? path.replace(/ \d+\)$/, ')') : path);
