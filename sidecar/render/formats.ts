/** A secret as file contents. Each format's usual reader gets every value back unchanged. */
import type { Format, SecretFile } from '../../common/annotations/files.js';
import {
  ExactNumber,
  isJsonArray,
  isJsonObject,
  type Json,
  type JsonObject,
  stringifyJson,
} from '../../common/json.js';
import { textOf, valueOf } from '../kv.js';

/** One file's contents, or a folder's files by name. */
export type Content = string | Buffer | ReadonlyMap<string, string>;

type Entry = readonly [key: string, value: Json | undefined];

const WRITERS: Record<Format, (entries: Entry[]) => Content> = {
  json: (entries) => `${stringifyJson(Object.fromEntries(entries), 2)}\n`,
  yaml: (entries) => entries.map((entry) => `${yamlPair(entry)}\n`).join('') || '{}\n',
  env: (entries) => entries.map(envLine).join(''),
  properties: (entries) => entries.map(propertiesLine).join(''),
  files: (entries) => new Map(entries.map(([key, value]) => [fileName(key), textOf(value)])),
};

/** Errors name a key, and never quote a value. */
export function contentOf(file: SecretFile, data: JsonObject): Content {
  if ('key' in file) return valueOf(data, file.key);
  return WRITERS[file.format](Object.entries(data).sort(([a], [b]) => (a < b ? -1 : 1)));
}

function unicodeEscape(char: string): string {
  return `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/**
 * Written here rather than by a library for two reasons: numbers keep all their digits, and
 * readers of YAML 1.1 and 1.2, which disagree about `no` and `1e3`, get the same values.
 */
function yamlValue(value: Json | undefined): string {
  if (typeof value === 'string') {
    return JSON.stringify(value).replace(
      /[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g,
      unicodeEscape,
    );
  }
  if (typeof value === 'number' || value instanceof ExactNumber) {
    return String(value).replace(
      /^(-?\d+)(\.\d+)?e([+-]?)/i,
      (_all, whole: string, fraction: string | undefined, sign: string) =>
        `${whole}${fraction ?? '.0'}e${sign || '+'}`,
    );
  }
  if (isJsonArray(value)) return `[${value.map(yamlValue).join(', ')}]`;
  if (isJsonObject(value)) return `{${Object.entries(value).map(yamlPair).join(', ')}}`;
  return String(value ?? null);
}

function yamlPair([key, value]: Entry): string {
  const plain = /^[a-z_][\w-]*$/i.test(key) && !/^(y|n|yes|no|on|off|true|false|null)$/i.test(key);
  return `${plain ? key : yamlValue(key)}: ${yamlValue(value)}`;
}

/** For a POSIX shell's `.` command, which expands nothing between single quotes. */
function envLine([key, value]: Entry): string {
  const text = textOf(value);
  if (!/^[a-z_]\w*$/i.test(key)) {
    throw new Error(`key ${JSON.stringify(key)} cannot be the name of an environment variable`);
  }
  if (text.includes('\0')) {
    throw new Error(`key ${key} holds a NUL, which an environment variable cannot`);
  }
  return `${key}='${text.replaceAll("'", "'\\''")}'\n`;
}

/** ASCII only, so that Java reads the same from a stream (Latin-1) and from a reader. */
function propertiesLine([key, value]: Entry): string {
  const escape = (text: string, special: RegExp): string =>
    text.replace(special, '\\$&').replace(/[^ -~]/g, unicodeEscape);
  return `${escape(key, /[\\ =:#!]/g)}=${escape(textOf(value), /\\|^ /g)}\n`;
}

function fileName(key: string): string {
  if (/^\.{0,2}$|[/\0]/.test(key) || Buffer.byteLength(key) > 255) {
    throw new Error(`key ${JSON.stringify(key)} cannot be the name of a file`);
  }
  return key;
}
