/** The pages of the manual that need a cluster, in an order in which a reader could follow them. */
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { needsCluster, pagesIn, read, type Step, stepsOf, TUTORIAL } from '../docs/pages.js';
import { makeDesk, openTerminal } from '../docs/reader.js';
import {
  explainFailures,
  helm,
  HOME,
  imageFlags,
  KINDS,
  kubeconfig,
  kubectl,
  WAIT,
} from '../support/cluster/installed.js';
import { tool } from '../support/tools.js';

const NAMESPACES = ['shop', 'blog', 'mail', 'billing'];

// The suite has made the cluster and loaded the images, which is what the pages use these for.
const desk = makeDesk([8443, 2479], {
  kind: 'true',
  docker: 'true',
  kubectl: `exec "${tool('kubectl')}" "$@"`,
  helm: `case $1 in install) set -- "$@" ${imageFlags().join(' ')} ;; esac
    exec "${tool('helm')}" "$@"`,
});
const taken = new Set<string>();
const nameOf = (page: string, { script }: Step) => `${page}: ${script}`;
const guide = (name: string) => `docs/guides/${name}.md`;
const under =
  (...headings: string[]) =>
  (step: Step) =>
    headings.some((heading) => step.sections.includes(heading));
const outside =
  (...headings: string[]) =>
  (step: Step) =>
    !under(...headings)(step);

async function follow(page: string, wanted?: (step: Step) => boolean): Promise<void> {
  const terminal = await openTerminal(desk, { KUBECONFIG: kubeconfig() });
  for (const step of await terminal.follow(page, wanted)) taken.add(nameOf(page, step));
}

/** The pages start from a cluster without Keyturn, and the other files install it if it is missing. */
async function removeKeyturn(): Promise<void> {
  await helm(`uninstall keyturn -n ${HOME} --ignore-not-found ${WAIT}`);
  const definitions = KINDS.split(',').map((kind) => `crd/${kind.split('.')[0]}.keyturn.dev`);
  const namespaces = [HOME, ...NAMESPACES].map((name) => `namespace/${name}`);
  await kubectl(['delete', ...definitions, ...namespaces, '--ignore-not-found', WAIT]);
}

// The tutorial's app stores this card number.
const CARD = btoa('4111-1111-1111-1111');
const inApp = (script: string) =>
  kubectl(['exec', '-n', 'shop', 'deployment/checkout', '-c', 'app', '--', 'sh', '-c', script]);
const storedCard = async () => /vault:[^"]+/.exec(await inApp('cat /data/order.json'))![0];
const decrypt = (ciphertext: string) =>
  inApp(`wget -qO- --header 'Content-Type: application/json' \
    --post-data '{"ciphertext": "${ciphertext}"}' $VAULT_ADDR/v1/transit/decrypt/orders`);

beforeAll(removeKeyturn);
beforeEach(() => explainFailures(...NAMESPACES));
afterAll(async () => {
  rmSync(desk.folder, { recursive: true, force: true, maxRetries: 5 });
  await removeKeyturn();
});

test('the tutorial', () => follow(TUTORIAL, under('On a cluster')));

test.each([
  'log-in-as-an-administrator',
  'give-a-pod-a-secret',
  'give-a-pod-a-certificate',
  'move-from-vault-agent',
])('%s', (name) => follow(guide(name)));

test('respond to a leaked key, and bring back a retired version', async () => {
  const old = await storedCard();
  await follow(guide('respond-to-a-leaked-key'));
  await expect(decrypt(old)).rejects.toThrow('400 Bad Request');
  expect(await decrypt(await storedCard())).toContain(CARD);

  await follow(guide('bring-back-a-retired-version'), under('Bring it back'));
  expect(await decrypt(old)).toContain(CARD);
  await follow(guide('bring-back-a-retired-version'), outside('Bring it back'));
});

test('back up, and recover from a lost cluster and from a lost etcd', async () => {
  const recover = guide('recover-from-a-lost-cluster');
  const ciphertext = await storedCard();
  const secret = await inApp('cat /keyturn/secrets/db.env');
  const expectNothingLost = async () => {
    await expect.poll(() => decrypt(ciphertext)).toContain(CARD);
    expect(await inApp('cat /keyturn/secrets/db.env')).toBe(secret);
  };
  await follow(guide('back-up'));

  await removeKeyturn();
  await follow(recover, outside('If Keyturn is still installed'));
  await expectNothingLost();

  await follow(recover, outside('In a new cluster'));
  await expectNothingLost();
});

test('install, maintain etcd, upgrade and uninstall', async () => {
  await removeKeyturn();
  // The page refuses to replace the key of the installation before.
  rmSync(join(desk.folder, 'home', 'keyturn-seal.key'), { force: true });
  await follow(guide('install'), outside('Upgrade', 'Uninstall'));
  await follow(guide('maintain-etcd'));
  await follow(guide('install'), under('Upgrade', 'Uninstall'));
});

test('install with unseal shares', async () => {
  await removeKeyturn();
  await follow(guide('install-with-unseal-shares'));
});

test('no block of these pages was left out', () => {
  const blocks = pagesIn('docs/guides')
    .filter(needsCluster)
    .flatMap((page) =>
      stepsOf(read(page)).flatMap((step) => (step.mark === 'skip' ? [] : nameOf(page, step))),
    );
  expect(blocks.filter((name) => !taken.has(name))).toEqual([]);
});
