import { describe, expect, test } from 'vitest';
import { parseAnnotations } from '../../../common/annotations/index.js';
import { inject } from '../../../operator/webhook/inject.js';
import { defaults, injected, pod, sidecarOf, variable } from './pods.js';

const enabled = { ...defaults, vaultAgentStore: 'legacy' };

function agentPod(settings: Record<string, string> = {}, spec: any = {}): any {
  const named = Object.entries({ 'agent-inject': 'true', role: 'any', ...settings }).map(
    ([name, value]) => [name.includes('/') ? name : `vault.hashicorp.com/${name}`, value],
  );
  return { ...pod(spec), metadata: { annotations: Object.fromEntries(named) } };
}

function warningsFor(original: any): string[] {
  const warnings: string[] = [];
  inject(original, enabled, 'CA', (warning) => warnings.push(warning));
  return warnings;
}

/** What the injected sidecar will make of its variable. */
function settingsOf(original: any, cluster: any = enabled) {
  const given = JSON.parse(variable(sidecarOf(injected(original, cluster)), 'KEYTURN_ANNOTATIONS'));
  return parseAnnotations(given, given['keyturn.dev/store'])!;
}

const paths = ({ volumeMounts = [] }: any) => volumeMounts.map((mount: any) => mount.mountPath);
const asUser = (runAsUser: number) => ({
  containers: [{ name: 'app', securityContext: { runAsUser } }],
});

test('a mistake in a template refuses the pod', () => {
  expect(() => injected(pod({}, { 'template-a': '{{ end }}' }))).toThrow(
    'annotation keyturn.dev/template-a: line 1: {{end}} has no block to close',
  );
});

describe('a private file', () => {
  const withMode = (mode: string, spec = {}) => pod(spec, { 'secret-a': 'a', mode });

  test("belongs to the app's user", () => {
    expect(sidecarOf(injected(withMode('0400', asUser(7)))).securityContext.runAsUser).toBe(7);
    expect(warningsFor(withMode('0400', asUser(7)))).toEqual([]);
  });

  test('needs no common user when the fsGroup may read it', () => {
    const shared = withMode('0640', { ...asUser(7), securityContext: { fsGroup: 8 } });
    expect(sidecarOf(injected(shared)).securityContext.runAsUser).toBeUndefined();
    expect(warningsFor(shared)).toEqual([]);
  });

  test('gives a warning when the user is not known, and never makes the sidecar root', () => {
    expect(warningsFor(withMode('0640'))).toEqual([expect.stringContaining('unable to read a;')]);
    expect(
      sidecarOf(injected(withMode('0600', asUser(0)))).securityContext.runAsUser,
    ).toBeUndefined();
  });
});

test('a signal makes the containers share their processes and their user', () => {
  const signal = { 'secret-a': 'a', notify: 'SIGHUP nginx' };
  const result = injected(pod(asUser(7), signal));
  expect(result.spec.shareProcessNamespace).toBe(true);
  expect(sidecarOf(result).securityContext.runAsUser).toBe(7);
  expect(warningsFor(pod({}, signal))).toEqual([expect.stringContaining('its own user')]);
  expect(() => injected(pod({ hostPID: true }, signal))).toThrow('hostPID');
  const hook = { 'secret-a': 'a', notify: 'http://127.0.0.1:8080/' };
  expect(injected(pod({}, hook)).spec.shareProcessNamespace).toBeUndefined();
});

describe('a pod that asks for Vault Agent', () => {
  const secret = { 'agent-inject-secret-a': 'secret/a' };

  test('is left alone unless the cluster serves such pods and no Agent is there', () => {
    expect(inject(agentPod(), defaults, 'CA')).toEqual([]);
    expect(inject(agentPod({ 'agent-inject': 'false' }), enabled, 'CA')).toEqual([]);
    expect(inject(agentPod({ 'agent-inject-status': 'injected' }), enabled, 'CA')).toEqual([]);
    const both = agentPod({ ...secret, 'keyturn.dev/store': 'main' });
    expect(settingsOf(both, defaults)).toEqual({ store: 'main', secrets: [], rewrapVolumes: [] });
  });

  test("gets the cluster's store unless it names one", () => {
    expect(settingsOf(agentPod()).store).toBe('legacy');
    expect(settingsOf(agentPod({ 'keyturn.dev/store': 'own' })).store).toBe('own');
  });

  test("is marked for Vault's injector, and not changed when seen again", () => {
    const once = injected(agentPod({ ...secret, 'agent-inject-status': 'update' }), enabled);
    expect(once.metadata.annotations['vault.hashicorp.com/agent-inject-status']).toBe('injected');
    expect(once.metadata.annotations['keyturn.dev/store']).toBe('legacy');
    expect(inject(once, enabled, 'CA')).toEqual([]);
  });

  test('has its files named and placed as Agent would', () => {
    const original = agentPod({
      'agent-inject-secret-Lower': 'secret/a',
      'agent-inject-template-Kept': 'text',
      'preserve-secret-case-Kept': 'true',
      'secret-volume-path-Kept': '/vault/secrets/sub/',
      'agent-inject-secret-moved': 'secret/a',
      'agent-inject-template-moved': 'wins',
      'agent-inject-file-moved': 'conf/App.ini',
      'agent-inject-perms-moved': '0444',
      'error-on-missing-key-moved': 'true',
      'secret-volume-path-moved': '/etc/app',
      'agent-inject-token': 'true',
    });
    expect(settingsOf(original).secrets).toMatchObject([
      { file: 'lower' },
      { file: '.folders/etc/app/conf/App.ini', template: 'wins', mode: 0o444, strict: true },
      { file: 'sub/Kept', template: 'text' },
      { file: 'token', token: true },
    ]);
    expect(injected(original, enabled).spec.containers[0].volumeMounts.slice(1)).toEqual([
      { name: 'keyturn-secrets', mountPath: '/vault/secrets', readOnly: true },
      {
        name: 'keyturn-secrets',
        mountPath: '/etc/app',
        subPath: '.folders/etc/app',
        readOnly: true,
      },
    ]);
    expect(warningsFor(original)).toEqual([]);
  });

  test('gives the files only to the containers that it lists', () => {
    const spec = {
      containers: [{ name: 'app' }, { name: 'logs' }],
      initContainers: [{ name: 'init' }],
    };
    const { containers, initContainers } = injected(
      agentPod({ 'agent-inject-containers': 'app' }, spec),
      enabled,
    ).spec;
    const both = ['/keyturn/secrets', '/vault/secrets'];
    expect([...containers, initContainers[1]].map(paths)).toEqual([both, [], both]);
  });

  test("may mount a file from Agent's volume itself", () => {
    const own = { name: 'vault-secrets', mountPath: '/app/.env', subPath: 'a' };
    const { spec } = injected(
      agentPod(secret, { containers: [{ name: 'app', volumeMounts: [own] }] }),
      enabled,
    );
    expect(spec.containers[0].volumeMounts[0]).toEqual({
      ...own,
      name: 'keyturn-secrets',
      readOnly: true,
    });
  });

  test('lends the sidecar only the volume that holds its template', () => {
    const volumeMounts = ['data', 'config'].map((name) => ({ name, mountPath: `/${name}` }));
    const settings = {
      'agent-inject-template-file-a': '/config/a',
      'agent-copy-volume-mounts': 'app',
    };
    const sidecar = sidecarOf(
      injected(agentPod(settings, { containers: [{ name: 'app', volumeMounts }] }), enabled),
    );
    expect(sidecar.volumeMounts.slice(2)).toEqual([
      { name: 'config', mountPath: '/keyturn/templates/config', readOnly: true },
    ]);
  });

  test('sizes and tunes the sidecar', () => {
    const result = injected(
      agentPod({
        'agent-requests-mem': '300Mi',
        'agent-limits-mem': '1Gi',
        'agent-limits-cpu': '',
        'agent-cache-listener-port': '8300',
        'agent-run-as-user': '100',
        'agent-run-as-group': '1000',
        'log-level': 'TRACE',
      }),
      enabled,
    );
    expect(sidecarOf(result)).toMatchObject({
      resources: { requests: { memory: '300Mi' }, limits: { memory: '1Gi' } },
      securityContext: { runAsUser: 100, runAsGroup: 1000 },
    });
    expect(variable(sidecarOf(result), 'KEYTURN_LOG_LEVEL')).toBe('debug');
    expect(variable(result.spec.containers[0], 'VAULT_ADDR')).toBe('http://127.0.0.1:8300');
  });

  test.each([
    ['pkill -HUP nginx', 'SIGHUP'],
    ['killall -s SIGUSR1 nginx', 'SIGUSR1'],
    ['pkill nginx || true', 'SIGTERM'],
    ["/bin/sh -c 'kill -1 $(pidof nginx)'\n", 'SIGHUP'],
    ['kill -s HUP `pgrep nginx`', 'SIGHUP'],
  ])('has the command %j turned into a signal', (command, signal) => {
    const original = agentPod({ ...secret, 'agent-inject-command-a': command });
    expect(settingsOf(original).secrets[0]!.notify).toEqual({ signal, process: 'nginx' });
  });

  test.each([
    ['agent-inject-command-a', 'pkill -HUP nginx; touch /tmp/a', 'the sidecar runs no commands'],
    ['agent-inject-command-a', 'pkill -f nginx', 'the sidecar runs no commands'],
    ['agent-inject-perms-b', '0600', 'no secret or template has this name'],
    ['agent-configmap', 'a', 'its files are not rendered'],
    ['namespace', 'team', 'name a SecretStore'],
    ['auth-type', 'approle', 'the pod logs in as its ServiceAccount'],
    ['service', 'https://vault:8200', "the sidecar calls Keyturn's engine"],
    ['agent-pre-populate', 'false', 'the app always waits'],
    ['agent-limits-mem', '64Mi', 'the sidecar needs at least 128Mi'],
    ['agent-requests-cpu', 'much', 'expected a quantity'],
    ['agent-run-as-same-user', 'true', 'it needs a runAsUser'],
    ['agent-run-as-user', '0', 'it needs a runAsUser'],
    ['log-level', 'loud', 'expected trace'],
    ['agent-json-patch', '[]', 'Keyturn has no such setting'],
  ])('is warned once about %s: %s', (name, value, reason) => {
    expect(warningsFor(agentPod({ ...secret, [name]: value }))).toEqual([
      expect.stringContaining(`vault.hashicorp.com/${name} is ignored: ${reason}`),
    ]);
  });

  test('is not warned about what happens anyway', () => {
    const settings = {
      'agent-init-first': 'true',
      'agent-cache-enable': 'true',
      'auth-path': 'auth/kubernetes',
      'template-static-secret-render-interval': '10s',
      'tls-skip-verify': 'false',
    };
    expect(warningsFor(agentPod(settings))).toEqual([]);
  });

  test.each([
    ['agent-inject', 'yes', 'expected true or false'],
    ['agent-inject-template-a', '{{ nope }}', 'line 1: function nope'],
    ['agent-inject-file-a', '../identity/token', 'expected a name'],
    ['agent-inject-perms-a', 'rw', 'expected an octal mode'],
    ['agent-inject-default-template', 'xml', 'expected map or json'],
    ['agent-inject-template-file-a', '/keyturn/identity/token', 'the sidecar cannot see this file'],
    ['agent-inject-template-A', 'text', 'another annotation also writes a'],
    ['secret-volume-path', 'relative', 'expected an absolute path'],
    ['secret-volume-path', '/keyturn/identity', 'expected an absolute path outside /keyturn'],
  ])('is refused for %s: %s', (name, value, problem) => {
    expect(() => warningsFor(agentPod({ ...secret, [name]: value }))).toThrow(
      `${name}: ${problem}`,
    );
  });
});
