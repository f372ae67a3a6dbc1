// Compares numbers as exact decimals. As doubles, 9007199254740993 would equal 9007199254740992.

/** Beyond this many digits or powers of ten, no tolerance is applied: two numbers are either equal or different. */
const MAX_SCALE = 1000;
const MAX_EXPONENT_DIGITS = 15;

export class JsonNumber {
  #exact: string | undefined;

  constructor(readonly text: string) {}

  /** The one spelling that all equal numbers share: the digits without zeros at either end, then a power of ten. */
  get exact(): string {
    this.#exact ??= canonicalForm(this.text);
    return this.#exact;
  }
}

function canonicalForm(text: string): string {
  const [mantissa = '', exponent = '0'] = text.toLowerCase().split('e');
  const [whole = '', fraction = ''] = mantissa.replace('-', '').split('.');
  const digits = (whole + fraction).replace(/^0+/, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  if (end === 0) return '0e0';
  const shift = digits.length - end - fraction.length;
  const power = exponent.length > MAX_EXPONENT_DIGITS ? `${exponent}+${shift}` : Number(exponent) + shift;
  return `${text[0] === '-' ? '-' : ''}${digits.slice(0, end)}e${power}`;
}

export interface NumberTolerance {
  amount: JsonNumber;
  /** Whether the amount is a percentage of the larger number. */
  relative: boolean;
}

/** Returns the number as `units` times ten to the `power`, or undefined if it is beyond `MAX_SCALE`. */
function decimal({ exact }: JsonNumber): [units: bigint, power: number] | undefined {
  const [digits = '', power] = exact.split('e');
  return digits.length <= MAX_SCALE && Math.abs(Number(power)) <= MAX_SCALE
    ? [BigInt(digits), Number(power)]
    : undefined;
}

const magnitude = (value: bigint): bigint => (value < 0n ? -value : value);

/** Whether two numbers are equal or within the tolerance, which is looked up only if they are not equal. */
export function sameNumber(a: JsonNumber, b: JsonNumber, tolerance?: () => NumberTolerance | undefined): boolean {
  if (a.text === b.text || a.exact === b.exact) return true;
  const allowed = tolerance?.();
  if (!allowed) return false;
  const x = decimal(a);
  const y = decimal(b);
  const limit = decimal(allowed.amount);
  if (!x || !y || !limit) return false;

  const lowest = Math.min(x[1], y[1], limit[1], 0);
  const scaled = ([units, power]: [bigint, number]): bigint => units * 10n ** BigInt(power - lowest);
  const gap = magnitude(scaled(x) - scaled(y));
  if (!allowed.relative) return gap <= scaled(limit);
  return [x, y].some((one) => gap * scaled([100n, 0]) <= magnitude(scaled(one)) * scaled(limit));
}
