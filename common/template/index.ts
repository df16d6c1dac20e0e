/** Go templates with Vault Agent's functions. A sidecar loads this only if its pod has a template. */
import { AnnotationError } from '../annotations/files.js';
import { bufferOf } from './bytes.js';
import { Execution } from './execute.js';
import { fail, LIMITS, TemplateError } from './limits.js';
import { Parser } from './parser.js';
import type { Host } from './signature.js';
import type { Template } from './syntax.js';
import { NO_DATA } from './values.js';

/** Throws a TemplateError. */
export function parseTemplate(source: string): Template {
  if (Buffer.byteLength(source) > LIMITS.source) {
    fail(`a template can be at most ${LIMITS.source / 1024} KiB`);
  }
  return new Parser(source).parse();
}

/** Throws an AnnotationError. */
export function parseAnnotated(file: { annotation: string; template: string }): Template {
  try {
    return parseTemplate(file.template);
  } catch (error) {
    throw error instanceof TemplateError
      ? new AnnotationError(file.annotation, error.message)
      : error;
  }
}

/** With `strict`, a missing key fails the render even where it is only tested. */
export async function renderTemplate(
  template: Template,
  host: Host,
  strict = false,
): Promise<Buffer> {
  return bufferOf(await new Execution(template, host, strict).run(template.body, NO_DATA));
}
