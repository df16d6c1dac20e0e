/** Modes, hooks, metrics and outages: the same for a template as for any other file. */
import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../../common/address.js';
import { freePort, start as startProcess } from '../../support/process.js';
import { field, usePods } from './pods.js';

const { operator, start, put } = usePods();
const modeOf = (...path: string[]) => (fs.statSync(join(...path)).mode & 0o7777).toString(8);

test("files get their modes, and folders hand on the volume's group", async () => {
  await put('db/modes', { key: 'first' });
  const dir = fs.mkdtempSync(join(operator().dir, 'volume-'));
  // As the kubelet prepares a volume for an fsGroup.
  const group = process.getuid!() === 0 ? 4242 : process.getgroups!().at(-1)!;
  fs.chownSync(dir, -1, group);
  fs.chmodSync(dir, 0o2777);
  const annotations = {
    mode: '0640',
    'secret-a': 'db/modes#key',
    'secret-all': 'db/modes',
    'format-all': 'files',
    'template-b': field('db/modes', 'key'),
    'mode-b': '0400',
  };
  const pod = await start(annotations, { dir });
  await pod.ready;
  await put('db/modes', { key: 'second' });
  const names = ['a', 'all/key', 'b'];
  for (const name of names) await pod.holds(name, 'second');
  expect(names.map((name) => modeOf(dir, name))).toEqual(['640', '640', '400']);
  expect(names.map((name) => fs.statSync(join(dir, name)).gid)).toEqual([group, group, group]);

  fs.chmodSync(join(dir, 'a'), 0o660);
  await put('db/modes', { key: 'second' });
  await expect.poll(() => modeOf(dir, 'a')).toBe('640');
});

test('a hook is called once the files have changed, and again until it accepts', async () => {
  await put('db/hook', { key: 'first', other: 1 });
  const calls: object[] = [];
  const statuses = [500, 302, 204, 204];
  const server = createServer(async (request, response) => {
    const { files } = JSON.parse(await text(request));
    calls.push({ call: `${request.method} ${request.url}`, files, seen: pod.read('a') });
    response.writeHead(statuses.shift()!, { location: '/elsewhere' }).end();
  });
  const { port } = await listen(server, { host: '127.0.0.1', port: 0 });
  onTestFinished(() => void server.close());
  const pod = await start({
    notify: `http://127.0.0.1:${port}/reload`,
    'secret-a': 'db/hook#key',
    'secret-same': 'db/hook#other',
  });
  await pod.ready;

  await put('db/hook', { key: 'second', other: 1 });
  await pod.reports('notifications_total{result="success"} 1');
  expect(pod.log()).toContain('cannot tell the app that a changed: its hook answered 500');
  await put('db/hook', { key: 'third', other: 1 });
  await pod.reports('notifications_total{result="success"} 2');
  const call = (seen: string) => ({ call: 'POST /reload', files: ['a'], seen });
  expect(calls).toEqual(['second', 'second', 'second', 'third'].map(call));
});

test('a signal reaches the program and not its workers, and only from within a pod', async () => {
  await put('db/signal', { key: 'first' });
  const name = `app-${randomUUID()}`;
  const script = `
    const role = process.argv[1];
    process.on('SIGHUP', () => console.log(role, 'reloads'));
    const options = { argv0: process.argv0, stdio: ['pipe', 'inherit', 'inherit'] };
    if (role === 'worker') process.stdin.on('end', process.exit).resume(), console.log('up');
    else require('child_process').spawn(process.execPath, [...process.execArgv, 'worker'], options);`;
  const app = startProcess(process.execPath, ['-e', script, 'master'], { argv0: name });
  onTestFinished(async () => void (await app.stop()));
  await app.until(() => app.output() === 'up\n');

  const annotations = { 'template-a': field('db/signal', 'key'), 'notify-a': `SIGHUP ${name}` };
  const [pod, local] = [await start(annotations, { sendsSignals: true }), await start(annotations)];
  await Promise.all([pod.ready, local.ready]);
  await put('db/signal', { key: 'second' });
  await local.logs('outside a pod no signal is sent');
  await app.until(() => app.output().includes('master reloads'));
  await app.stop();
  expect(app.output()).toBe('up\nmaster reloads\n');

  await put('db/signal', { key: 'third' });
  await pod.logs(`no process is named ${name}`);
});

test('metrics count what happens, and name no secret', async () => {
  await put('db/counted', { key: 'hunter2' });
  const pod = await start({
    'secret-a': 'db/counted#key',
    'template-b': field('db/counted', 'key'),
  });
  await pod.reports('ready 1');
  await put('db/counted', { key: 'hunter3' });
  await pod.api.call('GET', 'secret/data/db/counted');
  await pod.api.call('GET', 'secret/data/private');
  for (const line of [
    'logins_total{result="success"} 1',
    'event_stream_open 1',
    'renders_total{file="a",result="written"} 2',
    'file_version{file="a"} 2',
    'file_version{file="b"} 2',
    'file_current{file="b"} 1',
    'proxy_requests_total{code="200"} 1',
    'proxy_requests_total{code="403"} 1',
  ]) {
    await pod.reports(line);
  }
  expect(await pod.metrics()).toMatch(/file_checked_timestamp_seconds\{file="a"\} \d{10}/);
  expect(await pod.metrics()).not.toMatch(/hunter|counted/);
});

test('files stay while the engine is away, and then the sidecar logs in and catches up', async () => {
  await put('db/away', { key: 'before' });
  const port = await freePort();
  const server = await operator().testEngine.listen(port);
  const pod = await start(
    { 'secret-a': 'db/away#key', 'template-b': field('db/away', 'key') },
    { address: server.url },
  );
  await pod.ready;
  await pod.reports('event_stream_open 1');
  const { accessor } = (await pod.api.must('GET', 'auth/token/lookup-self')).data;

  await server.close();
  await pod.reports('event_stream_open 0');
  await put('db/away', { key: 'after' });
  await operator().store.write('auth/token/revoke-accessor', { accessor });
  await pod.logs('the event stream is closed');
  expect([pod.read('a'), pod.read('b')]).toEqual(['before', 'before']);
  expect((await fetch(`${pod.probeUrl}/ready`)).status).toBe(200);

  await operator().testEngine.listen(port);
  await pod.holds('a', 'after');
  await pod.holds('b', 'after');
  await pod.reports('logins_total{result="success"} 2');
});
