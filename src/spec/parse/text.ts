import { createReadStream } from 'node:fs';
import { codeOf, messageOf, SlipwayError } from '../../common/errors.js';

const MAX_BYTES = 256 * 1024;

const READ_ERRORS: Record<string, string> = {
  ENOENT: 'no such file',
  EISDIR: 'is a folder, not a file',
  EACCES: 'permission denied',
};

/** Specs start with ASCII, so a zero byte marks UTF-16 even where there is no byte-order mark. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark. */
export const decodeText = (bytes: Buffer): string => new TextDecoder(encodingOf(bytes)).decode(bytes);

export async function readBytes(file: string, maxBytes: number): Promise<Buffer> {
  let bytes: Buffer;
  try {
    bytes = Buffer.concat(await createReadStream(file, { end: maxBytes }).toArray());
  } catch (error) {
    throw new SlipwayError('bad-input', `${file}: ${READ_ERRORS[String(codeOf(error))] ?? messageOf(error)}`);
  }
  if (bytes.length > maxBytes) {
    throw new SlipwayError('bad-input', `${file}: is larger than the limit of ${maxBytes / 1024} KiB`);
  }
  return bytes;
}

/** Reads a small text file as editors save it, and returns it with plain line ends and plain indentation. */
export async function readText(file: string, maxBytes = MAX_BYTES): Promise<string> {
  const text = decodeText(await readBytes(file, maxBytes));
  if (text.includes('\0')) throw new SlipwayError('bad-input', `${file}: is not UTF-8 or UTF-16 text`);
  return text
    .replace(/^\ufeff+/, '')
    .replace(/\r\n?/g, '\n')
    .replace(/(?<=[:,-])\u00a0/g, ' ')
    .replace(/^[ \u00a0]+/gm, (indent) => ' '.repeat(indent.length));
}
