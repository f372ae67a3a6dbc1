// Packs weeks of values into short text. Each takes four base-64 characters: the top 24 bits of its 32-bit float.
import { isGap } from './math.js';

const DIGITS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';
const SHIFTS = [26, 20, 14, 8] as const;
const NOT_A_NUMBER = 0x7fc00000;

const FLOAT = new Float32Array(1);
const BITS = new Uint32Array(FLOAT.buffer);

/**
 * Truncates a value to the 16 significant bits that `packValues` keeps. It rounds down, because rounding up could cost a
 * steady load one more replica.
 */
export function quantise(value: number): number {
  FLOAT[0] = value;
  if (FLOAT[0] > value) BITS[0] = (BITS[0] as number) - 1;
  BITS[0] = (BITS[0] as number) & ~0xff;
  return FLOAT[0];
}

export function packValues(values: ArrayLike<number>): string {
  const floats = Float32Array.from(values);
  const characters: string[] = [];
  new Uint32Array(floats.buffer).forEach((bits, i) => {
    // NaN has many bit patterns, and equal states should give equal text.
    const word = isGap(floats[i]) ? NOT_A_NUMBER : bits;
    for (const shift of SHIFTS) characters.push(DIGITS[(word >>> shift) & 63] as string);
  });
  return characters.join('');
}

export function unpackValues(text: string): Float32Array {
  const words = Uint32Array.from({ length: text.length / SHIFTS.length }, (_, i) =>
    SHIFTS.reduce<number>((word, shift, k) => word | (DIGITS.indexOf(text.charAt(SHIFTS.length * i + k)) << shift), 0),
  );
  return new Float32Array(words.buffer);
}
