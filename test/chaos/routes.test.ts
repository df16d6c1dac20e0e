/** Sends generated fields to every operation in the OpenAPI document. */
import dgram from 'node:dgram';
import dns from 'node:dns';
import net from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import type { Operation } from '../../common/api/types.js';
import { HOUR } from '../../common/duration.js';
import { parseJson, stringifyJson } from '../../common/json.js';
import { SEEDS, startSeededEngine } from './fuzz/seeded-engine.js';
import { type Schema, Values } from './fuzz/values.js';
import { randomFor } from './random.js';
import { LENGTH, SEED, TIMEOUT } from './settings.js';

const INPUTS_PER_WRITE = 40;
const INPUTS_PER_OTHER = 8;

/**
 * Generated input must never make the server connect out or write a file. So it gets no route that
 * enables an audit device (a path or an address), that starts the validation of an ACME challenge
 * or sets its resolver, or that could name a Kubernetes host. The engine has none of these set up,
 * its token reviewer is a function, and a seal's address is a flag that no route takes.
 */
const LEFT_OUT = [
  /^(write|patch) (.*\/)?sys\/audit\//,
  /^(write|patch) .*\/acme\/challenge\//,
  /^(write|patch) .*\/config\/acme$/,
  /^(write|patch) (.*\/)?auth\/kubernetes\/config/,
];

interface Target {
  name: string;
  operation: Operation;
  template: string;
  fields: [string, Schema][];
  isFreeForm: boolean;
}

function targetsOf(paths: Record<string, any>): Target[] {
  const operations = { post: 'write', patch: 'patch', get: 'read', delete: 'delete' } as const;
  return Object.entries(operations).flatMap(([method, plain]) =>
    Object.entries(paths).flatMap(([path, item]) => {
      if (!item[method]) return [];
      const { parameters = [], requestBody } = item[method];
      const schema = Object.values<any>(requestBody?.content ?? {})[0]?.schema;
      const query = parameters.map(({ name, schema }: any) => [name, schema]);
      const operation = query[0]?.[0] === 'list' ? 'list' : plain;
      const fields = schema ? Object.entries(schema.properties) : query;
      const template = path.slice(1);
      const isFreeForm = Boolean(schema?.additionalProperties);
      return { name: `${operation} ${template}`, operation, template, fields, isFreeForm };
    }),
  );
}

/** Behind LEFT_OUT, in case a new route calls out: the call is stopped, and the test fails. */
function forbidNetwork() {
  const refuse = (): never => {
    throw new Error('the network is closed to this test');
  };
  const spies = [
    vi.spyOn(net.Socket.prototype, 'connect'),
    vi.spyOn(dgram.Socket.prototype, 'send'),
    vi.spyOn(dns, 'lookup'),
    vi.spyOn(dns.promises, 'lookup'),
    ...[dns, dns.promises, dns.Resolver.prototype, dns.promises.Resolver.prototype].flatMap(
      (owner: any) =>
        Object.keys(dns.promises)
          .filter((name) => /^(resolve|reverse)/.test(name))
          .map((name) => vi.spyOn(owner, name)),
    ),
  ].map((spy: any) => spy.mockImplementation(refuse));
  onTestFinished(() => void vi.restoreAllMocks());
  return () => spies.flatMap((spy) => spy.mock.calls);
}

test(`no route fails on generated fields (seed ${SEED})`, { timeout: TIMEOUT }, async () => {
  const networkCalls = forbidNetwork();
  const random = randomFor('routes');
  const values = new Values(random);
  let seeded = await startSeededEngine(values);
  onTestFinished(() => seeded.testEngine.close());
  const { body } = await seeded.testEngine.client.send('read', 'sys/internal/specs/openapi');
  const targets = targetsOf(body!.paths as any).filter(
    ({ name }) => !LEFT_OUT.some((left) => left.test(name)),
  );
  const failures = new Map<string, string>();
  const succeeded = new Set<string>();
  let sent = 0;

  const noteLogs = (where: string, input: string) => {
    const errors = seeded.testEngine.logs
      .splice(0)
      .filter((line) => /internal error|job failed/.test(line));
    if (errors.length > 0 && !failures.has(where)) failures.set(where, `${input}\n${errors[0]}`);
  };

  /** Inputs that were accepted get varied further, which is how later checks are reached. */
  const fuzz = async ({ name, operation, template, fields, isFreeForm }: Target) => {
    const pattern = new RegExp(`^${template.replace(/\{\w+\}/g, '[^/]+')}$`);
    const accepted = SEEDS.filter(([path]) => operation === 'write' && pattern.test(path));
    const hasBody = operation === 'write' || operation === 'patch';
    const count =
      hasBody && fields.length > 0 ? INPUTS_PER_WRITE + 3 * fields.length : INPUTS_PER_OTHER;
    for (let round = 0; round < count; round++) {
      const [knownPath, base] = accepted.length > 0 && random.below(5) ? random.pick(accepted) : [];
      const newPath = template.replace(/\{(\w+)\}/g, (_all, parameter) =>
        random.below(2)
          ? random.pick(['a', 'a', 'b'])
          : Buffer.from(values.text(parameter)).toString(),
      );
      const path = knownPath && random.below(3) ? knownPath : newPath;
      // A parameter can hold slashes, and so lead to another route.
      if (LEFT_OUT.some((left) => left.test(`${operation} ${path}`))) continue;
      const data: any = {
        ...(isFreeForm && Object(values.of('data', { type: 'object' }))),
        ...base,
      };
      for (const [field, schema] of random
        .shuffle(fields)
        .slice(0, 1 + random.below(base ? 2 : 4))) {
        data[field] = values.of(field, schema);
      }
      const text = stringifyJson(data);
      const wrapTtl = random.below(20) ? undefined : HOUR;
      const response = await seeded.send(operation, path, parseJson(text), wrapTtl);
      const answer = stringifyJson(response.body ?? null);
      sent++;
      if (response.status < 300) {
        succeeded.add(name);
        if (!knownPath || random.below(4) === 0) accepted.push([path, data]);
      }
      const input = `${path.slice(0, 200)} ${text.replace(/a{200,}/g, 'aaa...').slice(0, 2000)}`;
      noteLogs(name, input);
      // The health check answers with the status that it is asked for.
      if (response.status === 500 && template !== 'sys/health' && !failures.has(name)) {
        failures.set(name, `${input}\n${answer}`);
      }
      if (response.status === 503 || response.status === 403) {
        if (!(await seeded.isWhole())) return;
      }
    }
  };
  const renew = async () => {
    await seeded.testEngine.close();
    seeded = await startSeededEngine(values);
  };

  for (let pass = 0; pass < LENGTH; pass++) {
    // Writes come first and deletions last, so that there is something to read and to delete.
    const ranked = random.shuffle(targets);
    for (const operation of ['write', 'patch', 'read', 'list', 'delete']) {
      for (const target of ranked.filter((each) => each.operation === operation)) {
        await fuzz(target);
        if (!(await seeded.isWhole())) await renew();
      }
      seeded.testEngine.advance(operation === 'delete' ? 1000 * HOUR : HOUR / 60);
      await seeded.testEngine.engine.runDueJobs();
      noteLogs(`the jobs after each ${operation}`, '');
    }
    await renew();
  }

  console.log(
    `seed ${SEED}: ${sent} requests to ${targets.length} operations; ${succeeded.size} accepted some`,
  );
  expect([...failures].map(([name, detail]) => `${name}: ${detail}`).join('\n\n')).toBe('');
  expect(networkCalls()).toEqual([]);
  expect(succeeded.size).toBeGreaterThan(targets.length / 2);
});
