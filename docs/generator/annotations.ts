import { code, mismatches, type Page, table } from './markdown.js';
import { read, sourceFiles } from './sources.js';

/** By heading, and then by the name after `keyturn.dev/`. */
const DESCRIPTIONS: Readonly<Record<string, Readonly<Record<string, string>>>> = {
  'What the sidecar does': {
    store: "The SecretStore, in the pod's namespace. Every other annotation needs this one.",
    'secret-<file>':
      'The KV secret to render to `/keyturn/secrets/<file>`, such as `db/main`. With ' +
      "`db/main#password`, the file holds that key's bare value, with no newline added.",
    'format-<file>':
      "The file's [format](sidecar.md#formats). By default its extension decides (`.yaml`, " +
      '`.yml`, `.env` or `.properties`), and any other file is `json`.',
    'template-<file>': 'A [Go template](templates.md) to render to `/keyturn/secrets/<file>`.',
    'certificate-<dir>':
      'The PKI role from which to get and renew a [certificate](../guides/give-a-pod-a-certificate.md). ' +
      'Its files go to `/keyturn/secrets/<dir>/`.',
    'names-<dir>':
      "The certificate's DNS names, IP addresses and URIs: up to 100, separated by commas. " +
      "`$POD_IP` is the pod's address. The first DNS name of at most 64 characters is also the " +
      'common name.',
    'ttl-<dir>': 'How long the certificate lasts, such as `12h`. By default the role decides.',
    mode: 'The [mode](sidecar.md#file-modes) of every file, as octal text. The default is `"0644"`.',
    'mode-<file>': 'The mode of one file or certificate.',
    notify: 'How to [tell the app](sidecar.md#telling-the-app) that any file has changed.',
    'notify-<file>': 'How to tell the app that this file or certificate has changed.',
    'rewrap-volumes':
      'The volumes that the sidecar mounts to [rewrap files](../guides/rewrap-files.md), ' +
      'separated by commas.',
  },
  "The sidecar's container": {
    'cpu-request':
      "Its CPU request, such as `50m`. The chart's `sidecar.resources` has the defaults.",
    'cpu-limit': 'Its CPU limit, such as `"0.5"`.',
    'memory-request': 'Its memory request, such as `128Mi`.',
    'memory-limit': 'Its memory limit, such as `512Mi`.',
    'proxy-port': 'The port of the API on 127.0.0.1. The default is `"8200"`.',
    'probe-port':
      'The port of its probes and metrics on the pod\'s address. The default is `"8202"`.',
  },
  'Set by Keyturn on a pod': {
    'engine-ca': 'The CA that the sidecar trusts. An edit to it reaches the running sidecar.',
    'restarted-at': "A RotationPolicy's `restart` sets this on a pod template to roll the pods.",
  },
  'On a RotationPolicy': {
    rotate: 'Each new value rotates once, now, and starts the interval again.',
  },
};

/** These have the prefix too: the API version and the finalizer. */
const NOT_ANNOTATIONS = ['v', 'delete-data'];

/** Each name that follows the prefix in a string or a pattern. One that takes a file ends in `-`. */
function namesInSource(): string[] {
  const text = sourceFiles('cli', 'common', 'crds', 'operator', 'sidecar').map(read).join('\n');
  const spelled = text.matchAll(/(?:keyturn\.dev\/|\{GROUP\}\/|\{ANNOTATION_PREFIX\})([a-z-]+)/g);
  const inPatterns = text.matchAll(/keyturn\\\.dev\\\/\(([a-z|-]+)\)(-?)/g);
  return [
    ...Array.from(spelled, ([, name = '']) => name.replace(/^restarted-$/, 'restarted-at')),
    ...Array.from(inPatterns).flatMap(([, names = '', dash = '']) =>
      names.split('|').map((name) => name + dash),
    ),
  ].filter((name) => !NOT_ANNOTATIONS.includes(name));
}

export function annotations(): Page {
  const file = 'docs/generator/annotations.ts';
  const described = Object.values(DESCRIPTIONS).flatMap((group) => Object.keys(group));
  const bare = described.map((name) => name.replace(/<\w+>$/, ''));
  return {
    file: 'annotations.md',
    title: 'Annotations',
    source: `the names in the source and the descriptions in ${code(file)}`,
    blocks: [
      "Put a pod's annotations on its workload's pod template. They are read when the pod is " +
        'created. A malformed or unknown `keyturn.dev/*` annotation refuses the pod, with a message ' +
        'that names it. A pod can have 500 of them, of 120 KiB together. ' +
        "[Vault Agent's annotations](vault-agent.md) have a page of their own.",
      ...Object.entries(DESCRIPTIONS).flatMap(([heading, group]) => [
        `## ${heading}`,
        table(
          ['Annotation', 'Meaning'],
          Object.entries(group).map(([name, meaning]) => [code(`keyturn.dev/${name}`), meaning]),
        ),
      ]),
    ],
    problems: mismatches(namesInSource(), bare, file),
  };
}
