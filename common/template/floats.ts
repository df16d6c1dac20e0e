/** Floats in decimal, as Go writes them. JavaScript's `toFixed` rounds a tie the other way. */

/** The value 0.`digits` times ten to the power of `point`. Zero has no digits. */
interface Decimal {
  readonly digits: string;
  readonly point: number;
}

/** For a finite `size` that is not negative. Only `g` has a shortest form, with no precision. */
export function formatFloat(size: number, verb: 'e' | 'f' | 'g', precision?: number): string {
  if (verb !== 'g') {
    const places = precision ?? 6;
    const all = exact(size);
    if (verb === 'e') return scientific(round(all, places + 1), places);
    return positional(round(all, all.point + places), places);
  }
  const decimal = precision === undefined ? shortest(size) : round(exact(size), precision || 1);
  const { digits, point } = decimal;
  const exponent = digits === '' ? 0 : point - 1;
  return exponent < -4 || exponent >= (precision === undefined ? 6 : precision || 1)
    ? scientific(decimal, digits.length - 1)
    : positional(decimal, Math.max(digits.length - point, 0));
}

function decimalOf(digits: string, point: number): Decimal {
  const significant = digits.replace(/0+$/, '');
  return { digits: significant, point: significant === '' ? 0 : point };
}

function shortest(size: number): Decimal {
  const [mantissa = '', exponent] = size.toExponential().split('e');
  return decimalOf(mantissa.replace('.', ''), Number(exponent) + 1);
}

/** Doubling loses nothing, and halving is multiplying by five and moving the point. */
function exact(size: number): Decimal {
  let [scaled, doublings] = [size, 0];
  for (; !Number.isInteger(scaled); doublings++) scaled *= 2;
  const digits = String(BigInt(scaled) * 5n ** BigInt(doublings));
  return decimalOf(digits, digits.length - doublings);
}

/** Keeps this many digits. A tie goes to the even one. */
function round({ digits, point }: Decimal, keep: number): Decimal {
  if (keep >= digits.length) return { digits, point };
  if (keep < 0) return decimalOf('', 0);
  const [kept, rest] = [BigInt(digits.slice(0, keep)), digits.slice(keep)];
  const rounded = String(rest > '5' || (rest === '5' && kept % 2n === 1n) ? kept + 1n : kept);
  return decimalOf(rounded, point + rounded.length - keep);
}

function scientific({ digits, point }: Decimal, places: number): string {
  const exponent = digits === '' ? 0 : point - 1;
  const power = `${exponent < 0 ? '-' : '+'}${String(Math.abs(exponent)).padStart(2, '0')}`;
  return `${positional({ digits, point: 1 }, places)}e${power}`;
}

function positional({ digits, point }: Decimal, places: number): string {
  const whole = point > 0 ? digits.slice(0, point).padEnd(point, '0') : '0';
  const fraction = point < 0 ? '0'.repeat(-point) + digits : digits.slice(point);
  return places > 0 ? `${whole}.${fraction.padEnd(places, '0')}` : whole;
}
