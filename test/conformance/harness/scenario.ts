/** What a file in scenarios/ imports. CONTRIBUTING.md says how to write one. */
import { onTestFinished, test } from 'vitest';
import { startBao } from '../../support/bao.js';
import { startKeyturn } from '../../support/keyturn.js';
import { Api, type CallOptions } from './api.js';
import { type Allowances, compare, type Step } from './compare.js';

export type { Api, CallOptions, Reply } from './api.js';
export { anyOrder, near, OPAQUE, type Rule, sameLength, UUID } from './compare.js';

/** For a step whose field has the wrong type. Both must name the same field. */
export const FIELD_ERROR: CallOptions = {
  differs: { 'field-errors': { 'errors.0': /error converting input for field ("\w+")/ } },
};

export interface ScenarioOptions extends Allowances {
  /** Servers of its own, in this state, for a scenario that seals or initialises them. */
  readonly servers?: 'unsealed' | 'uninitialized';
}

/** What all scenarios so far have done, for the checks that run after them. */
export const record = { steps: [] as Step[], differences: new Set<string>() };

async function startServers(state: ScenarioOptions['servers']) {
  const sealed = state === 'uninitialized';
  const [keyturn, openbao] = await Promise.all([startKeyturn({ sealed }), startBao({ sealed })]);
  return {
    keyturn,
    openbao,
    stop: async () => void (await Promise.all([keyturn.stop(), openbao.stop()])),
  };
}

let shared: ReturnType<typeof startServers> | undefined;
let serial = 0;

/** The scenarios of one file share their servers. */
export async function stopSharedServers(): Promise<void> {
  const servers = shared;
  shared = undefined;
  await (await servers)?.stop();
}

async function sides(options: ScenarioOptions): Promise<Record<'keyturn' | 'openbao', Api>> {
  const servers = await (options.servers
    ? startServers(options.servers)
    : (shared ??= startServers('unsealed')));
  if (options.servers) onTestFinished(() => servers.stop());
  serial++;
  return {
    keyturn: new Api('keyturn', servers.keyturn, serial),
    openbao: new Api('openbao', servers.openbao, serial),
  };
}

/** Runs `run` once against each server, then compares the answers step by step. */
export function scenario(
  name: string,
  run: (api: Api) => Promise<unknown>,
  options: ScenarioOptions = {},
): void {
  test(name, async () => {
    const { keyturn, openbao } = await sides(options);
    const runs = await Promise.allSettled([run(keyturn), run(openbao)]);
    const { problems, differences } = compare(keyturn.steps, openbao.steps, options);
    record.steps.push(...keyturn.steps);
    for (const difference of differences) record.differences.add(difference);

    // A run usually breaks off because of an earlier answer, so show both.
    const cause = runs.find((outcome) => outcome.status === 'rejected')?.reason;
    if (cause) problems.push(`a run broke off: ${cause}`);
    if (keyturn.steps.length === 0) problems.push('nothing was compared');
    if (problems.length > 0) throw new Error(problems.join('\n'), { cause });
  });
}

/** For carrying something from one server to the other. It makes its own assertions. */
export function interchange(
  name: string,
  run: (keyturn: Api, openbao: Api) => Promise<void>,
): void {
  test(name, async () => {
    const { keyturn, openbao } = await sides({});
    await run(keyturn, openbao);
    record.steps.push(...keyturn.steps);
  });
}
