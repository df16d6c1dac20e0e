import { randomInt } from 'node:crypto';

export interface CharsetRule {
  readonly charset: string;
  readonly minChars: number;
}

/** Draws each rule's minimum from its own characters, and the rest from those of all rules. */
export function generatePassword(length: number, rules: readonly CharsetRule[]): string {
  const chosen: string[] = [];
  const draw = (charset: string, count: number): void => {
    // A character that is listed twice must not be twice as likely.
    const characters = [...new Set(charset)];
    for (let drawn = 0; drawn < count; drawn++) {
      // Inserting at a random place shuffles the required characters in among the rest.
      chosen.splice(
        randomInt(chosen.length + 1),
        0,
        characters[randomInt(characters.length)] ?? '',
      );
    }
  };
  for (const { charset, minChars } of rules) draw(charset, minChars);
  draw(rules.map(({ charset }) => charset).join(''), length - chosen.length);
  return chosen.join('');
}
