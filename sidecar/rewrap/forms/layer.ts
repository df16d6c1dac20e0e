/** A stretch of text that decodes to another text, which may hold ciphertexts or further layers. */
export interface Layer {
  /** For people, such as "base64". */
  readonly form: string;
  readonly start: number;
  readonly end: number;
  readonly text: string;
  /** More of it may follow, which was not decoded. */
  readonly isOpenEnded?: boolean;
  readonly isCompressed?: boolean;
  /** It is one of several guesses at where the encoding begins, and not the likeliest. */
  readonly isOffset?: boolean;
  /** Writes a changed text in the same form, or throws a `Refusal`. */
  encode(text: string): string | Promise<string>;
}

/** Something that may hold ciphertexts, and that cannot be looked into. */
export interface Opaque {
  readonly what: string;
  /** It could be read but for its size, so `ignoreUnreadable` does not apply. */
  readonly isTooLarge?: boolean;
}

const REMEDY =
  'have the app encrypt it again, store it as the engine gave it, or use an app target';

/** Why a ciphertext of the key cannot be replaced safely. Its message quotes no data. */
export class Refusal extends Error {
  constructor(reason: string, remedy = REMEDY) {
    super(`${reason}; ${remedy}`);
  }
}

export const readOnly = (reason: string) => (): never => {
  throw new Refusal(reason);
};
