/** A file from a template, and what that template may reach. */
import { constants } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { clash, isFilePath, MODE_RULE, modeOf } from '../../../common/annotations/files.js';
import { placeInVolume, type TemplateFile } from '../../../common/annotations/files.js';
import type { ApiClient } from '../../../common/api/client.js';
import { decodeText, EncodingError } from '../../../common/decode.js';
import { messageOf } from '../../../common/errors.js';
import { member } from '../../../common/json.js';
import { SECRETS_DIR } from '../../../common/pod.js';
import { parseAnnotated, parseTemplate, renderTemplate } from '../../../common/template/index.js';
import { checkSize, fail, LIMITS, TemplateError } from '../../../common/template/limits.js';
import type { Host } from '../../../common/template/signature.js';
import type { Template } from '../../../common/template/syntax.js';
import { openWithin } from '../../rewrap/files/volume.js';
import type { CertificateCache } from '../certificate/cache.js';
import type { Reading, RenderOptions, Source } from '../source.js';
import { Calls } from './calls.js';

type Written = Map<string, { file: string; content: Buffer; mode?: number }>;

export class TemplateSource implements Source<TemplateFile> {
  readonly files: readonly TemplateFile[];
  readonly label: { file: string };
  private readonly load: () => Template | Promise<Template>;
  private calls: Calls;

  /** Throws an AnnotationError. */
  constructor(
    private readonly file: TemplateFile,
    private readonly client: ApiClient,
    private readonly certificates: CertificateCache,
    private readonly options: RenderOptions,
  ) {
    this.files = [file];
    this.label = { file: file.file };
    this.calls = new Calls(client, certificates, new Map());
    if ('template' in file) {
      const template = parseAnnotated(file);
      this.load = () => template;
    } else {
      this.load = async () =>
        parseTemplate(await readSource(options.templatesDir, file.templatePath));
    }
  }

  dependsOn(path: string): boolean {
    return this.calls.dependsOn(path);
  }

  /** Nothing is written unless the whole template succeeds. */
  async read(): Promise<Reading<TemplateFile>> {
    const calls = (this.calls = new Calls(this.client, this.certificates, this.calls.written));
    const written: Written = new Map();
    const host: Host = {
      secret: (path, label, data) =>
        data ? calls.write(path, label, data) : calls.read(path, label),
      list: (path, label) => calls.list(path, label),
      env: (name) => this.variable(name),
      writeFile: (...args) => this.addFile(written, ...args),
    };
    try {
      const content = await renderTemplate(await this.load(), host, this.file.strict);
      calls.forgetUnusedWrites();
      const outputs = [...written.values(), { ...this.file, content }];
      return { version: calls.version, ...calls.validity, outputs: () => outputs };
    } catch (error) {
      if (!(error instanceof TemplateError)) throw error;
      throw new Error(`cannot render ${this.file.file}: ${error.message}`, { cause: error });
    }
  }

  /** The sidecar's own settings are hidden. */
  private variable(name: string): string | undefined {
    const { environment = {}, podNamespace } = this.options;
    if (name === 'NAMESPACE') return podNamespace;
    return name.startsWith('KEYTURN_') ? undefined : member(environment, name);
  }

  private addFile(written: Written, ...[path, bytes, how]: Parameters<Host['writeFile']>): void {
    const { secrets, agent } = this.options.settings;
    const folders = [...(agent?.folders ?? []), { mountPath: SECRETS_DIR, subPath: '' }];
    const file = path.startsWith('/') ? placeInVolume(folders, path) : undefined;
    if (file === undefined || !isFilePath(file)) {
      fail(`expected a file below ${folders.map(({ mountPath }) => mountPath).join(' or ')}`);
    }
    if (secrets.some((other) => clash(other.file, file))) fail('an annotation writes that file');
    const mode = how.mode === '' ? this.file.mode : (modeOf(how.mode) ?? fail(MODE_RULE));
    const earlier = how.append ? written.get(file)?.content : undefined;
    written.set(file, { file, mode, content: earlier ? Buffer.concat([earlier, bytes]) : bytes });
    if (written.size > LIMITS.calls) fail(`more than ${LIMITS.calls} files`);
    checkSize([...written.values()].reduce((sum, { content }) => sum + content.length, 0));
  }
}

/** The app may control the volume. A link to the sidecar's token must not pass for a template. */
async function readSource(root: string, path: string): Promise<string> {
  try {
    const file = await openWithin(await realpath(root), join(root, path), constants.O_RDONLY);
    try {
      // UTF-16 takes twice the room, and has a mark in front.
      const { buffer, bytesRead } = await file.read(Buffer.alloc(2 * LIMITS.source + 4));
      if (bytesRead === buffer.length) fail('it is too long');
      // More likely a copy that failed, or is under way, than a wish for an empty file.
      if (bytesRead === 0) fail('it is empty');
      return decodeText(buffer.subarray(0, bytesRead));
    } finally {
      await file.close();
    }
  } catch (error) {
    const line = error instanceof EncodingError && error.line ? `line ${error.line}: ` : '';
    return fail(`cannot read the template ${path}: ${line}${messageOf(error)}`);
  }
}
