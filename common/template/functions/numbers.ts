/** Parsing and arithmetic. As with the strings, `5 | subtract 2` puts the subject last. */
import { fail } from '../limits.js';
import { fixed, type Func, type Functions, text, wrongType } from '../signature.js';
import { present, type Result } from '../values.js';

function numeric(arg: Result): bigint | number {
  const value = present(arg);
  if (typeof value === 'bigint' || typeof value === 'number') return value;
  return wrongType('a number (parseInt makes one)', value);
}

export function finite(value: number): number {
  return Number.isFinite(value) ? value : fail('the number is out of range');
}

function arithmetic(
  integers: (subject: bigint, by: bigint) => bigint,
  floats: (subject: number, by: number) => number,
): Func {
  return fixed([numeric, numeric], (by, subject) =>
    typeof by === 'bigint' && typeof subject === 'bigint'
      ? BigInt.asIntN(64, integers(subject, by))
      : finite(floats(Number(subject), Number(by))),
  );
}

const divisor = (by: bigint): bigint => by || fail('division by zero');

export const NUMBERS: Functions = {
  parseBool: fixed([text], (bytes) => {
    if (/^(1|t|T|true|True|TRUE)$/.test(bytes)) return true;
    return /^(|0|f|F|false|False|FALSE)$/.test(bytes) ? false : fail('the value is not a boolean');
  }),
  parseInt: fixed([text], (bytes) => {
    const value = /^([+-]?\d{1,64})?$/.test(bytes) ? BigInt(bytes) : undefined;
    const fits = value !== undefined && BigInt.asIntN(64, value) === value;
    return fits ? value : fail('the value is not an integer of 64 bits');
  }),
  parseFloat: fixed([text], (bytes) =>
    /^[\d.e+-]*$/i.test(bytes) && !Number.isNaN(Number(bytes))
      ? finite(Number(bytes))
      : fail('the value is not a number'),
  ),
  add: arithmetic(
    (a, b) => a + b,
    (a, b) => a + b,
  ),
  subtract: arithmetic(
    (a, b) => a - b,
    (a, b) => a - b,
  ),
  multiply: arithmetic(
    (a, b) => a * b,
    (a, b) => a * b,
  ),
  divide: arithmetic(
    (a, b) => a / divisor(b),
    (a, b) => a / b,
  ),
  modulo: arithmetic(
    (a, b) => a % divisor(b),
    () => fail('expected two integers'),
  ),
};
