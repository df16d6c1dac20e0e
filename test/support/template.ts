import { type JsonObject, parseJson } from '../../common/json.js';
import { parseTemplate, renderTemplate } from '../../common/template/index.js';
import type { Host } from '../../common/template/signature.js';

/** One of each kind of value, and the strings that are easiest to get wrong. */
export const SAMPLE = parseJson(String.raw`{
  "user": "app", "password": "p@ss \"w'<rd>&=+/\\$x", "empty": "", "unicode": "é€😀ß\u00a0\u2028",
  "lines": "one\n\ttwo\n\nthree\n", "control": "\u0000\u0007\u007f", "db-host": "db.local",
  "port": 5432, "zero": 0, "big": 9007199254740993, "ratio": 1.50, "on": true, "off": false,
  "nothing": null, "list": ["b", "a", 3, true], "none": [], "bare": {},
  "map": {"b": "2", "10": "x", "9": "y", "A": {"deep": ["z"]}, "é": "e"}
}`) as JsonObject;

/** Renders with a host that gives `data` for every path. */
export function render(source: string, data = SAMPLE, { strict = false, host = {} } = {}) {
  const whole: Host = {
    secret: async () => data,
    list: async () => [],
    env: () => undefined,
    writeFile: () => undefined,
    ...host,
  };
  return Promise.resolve().then(() => renderTemplate(parseTemplate(source), whole, strict));
}

/** Makes the data the dot, and `$d`. */
export const withData = (body: string) => `{{with $d := (secret "x").Data}}${body}{{end}}`;
