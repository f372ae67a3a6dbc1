const DATA_FIELD = 'data:';
const LINE_END = /[\r\n]/g;

/** Returns a function that takes the chunks of an event stream, and passes on what is in their `data:` lines. */
export function eventData(onData: (bytes: Buffer) => void): (chunk: Buffer) => void {
  /** The start of the present line, up to the length of the field's name. */
  let field = '';
  return (chunk) => {
    const text = chunk.toString('latin1');
    for (let at = 0; at < text.length; ) {
      LINE_END.lastIndex = at;
      const end = LINE_END.exec(text)?.index ?? text.length;
      const valueStart = Math.min(end, at + DATA_FIELD.length - field.length);
      field += text.slice(at, valueStart);
      if (field === DATA_FIELD) onData(chunk.subarray(valueStart, end));
      if (end < text.length) field = '';
      at = end + 1;
    }
  };
}
