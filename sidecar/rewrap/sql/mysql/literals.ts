/**
 * Values are written as literals of digits or hexadecimal, which need no escaping, because a bound
 * string is compared with a BIGINT as a double and so matches its neighbours.
 */

/** An ENUM sorts by its number, so it must be compared by its number too. */
const NUMERIC = /^((tiny|small|medium|big)?int|decimal|year|enum|set|bit)$/;
export const BINARY = /binary$|blob$/;

interface KeyColumn {
  readonly name: string;
  readonly type: string;
}

export const quote = (name: string): string => `\`${name.replaceAll('`', '``')}\``;
export const bytesLiteral = (bytes: Buffer): string => `X'${bytes.toString('hex')}'`;
export const textLiteral = (text: string): string => `_utf8mb4 ${bytesLiteral(Buffer.from(text))}`;

/** An expression for a key's column, whose result `keyLiteral` turns back. */
export function keyText({ name, type }: KeyColumn): string {
  if (NUMERIC.test(type)) return `${quote(name)} + 0`;
  return BINARY.test(type) ? `HEX(${quote(name)})` : quote(name);
}

/** A cursor comes back through the engine, so its form is checked rather than trusted. */
export function keyLiteral({ name, type }: KeyColumn, value: string): string {
  if (BINARY.test(type)) return bytesLiteral(Buffer.from(value, 'hex'));
  if (!NUMERIC.test(type)) return textLiteral(value);
  if (!/^-?\d+(\.\d+)?$/.test(value)) throw new Error(`column ${name} gave no number`);
  return value;
}
