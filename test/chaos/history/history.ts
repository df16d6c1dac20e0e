/** Records what clients asked and were told, and has Porcupine judge it. */
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { http } from '../../support/http.js';
import { run, temporaryFolder } from '../../support/process.js';
import { tool } from '../../support/tools.js';
import type { Cluster } from './cluster.js';

/** These two mean what test/support/tools/porcupine/models.go says. */
export type Request = { kind: string; version?: number; value?: number };
export type Answer = { refused?: boolean; version?: number; value?: number };

export interface Operation {
  object: string;
  replica: number;
  request: Request;
  call: number;
  answer?: Answer;
  return?: number;
}

export interface Step {
  readonly request: Request;
  readonly http: [method: string, path: string, body?: object];
  readonly token?: string;
  /** It changes nothing, so without an answer it says nothing. */
  readonly onlyReads?: boolean;
  /** The status and text of the one refusal that the model knows. */
  readonly refusal?: [number, RegExp, Answer?];
  readonly answer: (body: any) => Answer;
}

const now = () => Math.round(performance.now() * 1000);

export class History {
  readonly operations: Operation[] = [];
  /** Answers that no fault excuses, such as a 500. */
  readonly surprises: string[] = [];
  /** For each replica, the changes that it has acknowledged. */
  readonly changes = [0, 0, 0];
  turnedAway = 0;

  constructor(private readonly cluster: Cluster) {}

  /** Undefined when nothing was done or learnt. */
  async perform(object: string, replica: number, step: Step): Promise<Answer | 'unknown' | void> {
    const { server } = this.cluster.replicas[replica]!;
    if (!server) return;
    const operation = { object, replica, request: step.request, call: now() };
    const { status, body, text } = await http(server.url, {
      token: step.token ?? this.cluster.token,
    })
      .call(...step.http)
      .catch(({ code }) => ({ status: code === 'ECONNREFUSED' ? 503 : 504, body: {}, text: '' }));

    // These promise that nothing was written. If something was, a later read has no explanation.
    if (status === 503 || status === 429) return void this.turnedAway++;
    const [refusedWith, wording, meaning = { refused: true }] = step.refusal ?? [];
    const isRefusal = status === refusedWith && wording!.test(text);
    if (status < 300 || isRefusal) {
      const answer = isRefusal ? meaning : step.answer(body);
      this.operations.push({ ...operation, answer, return: now() });
      if (!isRefusal && !step.onlyReads) this.changes[replica]!++;
      return answer;
    }
    if (status !== 504) this.surprises.push(`${object} ${step.request.kind}: ${status} ${text}`);
    if (step.onlyReads) return;
    this.operations.push(operation);
    return 'unknown';
  }
}

/** The folder has the history and drawings. It is kept if the verdict is not the one expected. */
export async function check(operations: Operation[], { expectIllegal = false } = {}) {
  const folder = temporaryFolder();
  const file = join(folder, 'history.jsonl');
  const inOrder = operations.toSorted((a, b) => a.call - b.call);
  writeFileSync(file, inOrder.map((operation) => `${JSON.stringify(operation)}\n`).join(''));
  const { code, stdout, stderr } = await run(tool('porcupine'), [file, folder]);
  if (code !== 0) throw new Error(`porcupine failed on ${file}: ${stderr}`);
  const verdict: { checked: number; illegal: string[] } = JSON.parse(stdout);
  if (expectIllegal || verdict.illegal.length === 0) rmSync(folder, { recursive: true });
  return { ...verdict, folder };
}
