import { expect, test } from 'vitest';
import { harmless } from '../../../cli/commands/status/text.js';

test("a file's name cannot steer the terminal", () => {
  expect(harmless('/data/å\x1b[2J\r\n\u202e\x9b')).toBe(
    '/data/å\\u001b[2J\\u000d\\u000a\\u202e\\u009b',
  );
});
