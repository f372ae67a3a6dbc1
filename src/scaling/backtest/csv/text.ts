import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { codeOf, messageOf, SlipwayError } from '../../../common/errors.js';

const MAX_MIB = 64;
const MAX_BYTES = MAX_MIB * 2 ** 20;

function decode(bytes: Buffer): string {
  // Digits are ASCII, so in UTF-16 every other byte is mostly zero, with a byte-order mark or without.
  const zeros = (parity: number): number =>
    bytes.subarray(0, 400).filter((byte, i) => !byte && i % 2 === parity).length;
  const odd = (zeros(1) - zeros(0)) / Math.min(400, bytes.length);
  if (Math.abs(odd) > 0.1) return new TextDecoder(odd > 0 ? 'utf-16le' : 'utf-16be').decode(bytes);
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    // The code page does not matter, because times and numbers read the same in all of them.
    return bytes.toString('latin1');
  }
}

/** Reads an export in whatever encoding it was saved, and returns it with plain line ends, spaces and digits. */
export async function readExport(file: string): Promise<string> {
  const refuse = (why: string): SlipwayError => new SlipwayError('bad-input', `${file}: ${why}`);
  let bytes: Buffer | undefined;
  try {
    // A pipe has no size, so the read is bounded as well.
    const fits = (await stat(file)).size <= MAX_BYTES;
    if (fits) bytes = Buffer.concat(await createReadStream(file, { end: MAX_BYTES }).toArray());
  } catch (error) {
    const code = codeOf(error);
    if (code === 'ENOENT') throw refuse('no such file');
    throw refuse(code === 'EISDIR' ? 'is a folder, not a file' : messageOf(error));
  }
  if (!bytes || bytes.length > MAX_BYTES) throw refuse(`is larger than the limit of ${MAX_MIB} MiB`);
  if (bytes.toString('latin1', 0, 4) === 'PK\x03\x04') throw refuse('is a workbook or an archive; save it as CSV');
  const text = decode(bytes).replace(/\0+$/, '');
  const nul = text.indexOf('\0');
  if (nul >= 0) throw refuse(`line ${text.slice(0, nul).split('\n').length}: holds a NUL byte, which text does not`);
  return text
    .replace(/\r+\n?/g, '\n')
    .replace(/[\ufeff\u200b\u200e\u200f]/g, '')
    .replaceAll('\x1a', '')
    .replace(/[\uff0b-\uff1a]/g, (wide) => wide.normalize('NFKC'))
    .replace(/[\u00a0\u202f\u2009]/g, ' ');
}
