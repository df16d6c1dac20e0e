/** OpenBao's agent is the reference for the functions that Go itself does not have. */
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { load } from 'js-yaml';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parseAnnotations } from '../../../common/annotations/index.js';
import { ApiClient } from '../../../common/api/client.js';
import { Endpoint } from '../../../common/api/endpoint.js';
import { httpTransport } from '../../../common/api/http.js';
import { CertificateCache } from '../../../sidecar/render/certificate/cache.js';
import { TemplateSource } from '../../../sidecar/render/template/source.js';
import { type Bao, startBao } from '../../support/bao.js';
import { start, temporaryFolder } from '../../support/process.js';
import { SAMPLE } from '../../support/template.js';
import { tool } from '../../support/tools.js';

const ON_DATA = String.raw`
{{toJSON .}}
{{toJSONPretty .}}
{{toUnescapedJSON .}} {{toUnescapedJSONPretty .map}}
{{toJSON 1}} {{toJSON 1e21}} {{toJSON 1e-7}} {{toJSON 0.5}} {{toJSON nil}} {{toJSON "\b\f"}}
{{toYAML .list}}|{{toYAML .user}}|{{toYAML .port}}|{{toYAML .bare}}|{{toYAML .none}}|{{toYAML .map.A}}|
{{toYAML (sprig_dict "a" .lines "b" "true" "c" "5" "d" "" "e" .nothing "f" 1.5 "g" .on "h" "no")}}
{{base64Encode .unicode}} {{base64URLEncode "\xfb\xff"}} {{base64Decode "/+8A\ngA=="}} {{base64URLDecode "-_8="}}
{{$j := parseJSON "{\"a\": [1, 2.5, 10000000, null], \"b\": {\"c\": \"é\"}}"}}{{$j}} {{$j.b.c}} {{toJSON $j}} {{parseJSON ""}}
{{toUpper .unicode}} {{toLower "ÉA"}} [{{trimSpace .unicode}}] [{{trimSpace " \n"}}] [{{trimSpace "à"}}]
{{.user | trimPrefix "a"}} {{.user | trimSuffix "p"}} {{.user | trimSuffix ""}}
{{replaceAll "p" "$&" .user}} {{replaceAll "" "-" .unicode}}
{{printf "%q %q %q" (split "\n" .lines) (split "," "") (split "" "é€")}} {{split "," "a,b" | join "+"}}
{{indent 2 .lines}}|{{indent 0 .user}}|{{indent 3 ""}}
{{contains "a" .list}} {{contains "z" .list}} {{in .list "b"}} {{in .user "pp"}} {{sha256Hex .unicode}}
{{parseBool "T"}} {{parseBool ""}} {{parseInt "-12"}} {{parseInt ""}} {{parseFloat "1.50"}}
{{add 1 2}} {{5 | subtract 2}} {{multiply 2 1.5}} {{divide 2 7}} {{divide 2.0 7}} {{modulo 2 5}}
{{env "GREETING"}} [{{env "UNSET"}}] {{envOrDefault "UNSET" "d"}} [{{envOrDefault "BLANK" "d"}}] {{mustEnv "GREETING"}}
{{scratch.Set "a" 1}}{{scratch.SetX "a" 2}}{{scratch.Get "a"}} {{scratch.Key "a"}} {{scratch.Key "b"}}
{{scratch.MapSet "m" "z" 1}}{{scratch.MapSet "m" "a" 2}}{{scratch.MapSetX "m" "a" 3}}{{scratch.MapValues "m"}} {{scratch.Get "m" | toJSON}} {{scratch.MapValues "n"}}
{{if .absent}}a{{else}}b{{end}} {{or .absent "d"}} {{.absent | sprig_default "d"}} {{index . "absent" | sprig_empty}} {{eq .absent "x"}}
{{sprig_list 1 "a" nil .port | sprig_join ","}} {{sprig_join "," "a"}} {{sprig_append .list 1}} {{sprig_first .list}} {{sprig_last .list}} {{sprig_has "a" .list}}
{{sprig_quote .password 1 nil}} {{sprig_squote .user 1}} {{sprig_toString .list}} {{sprig_b64enc .user | sprig_b64dec}}
{{sprig_indent 2 .lines}}|{{sprig_nindent 1 .user}}|{{sprig_upper .user | sprig_lower}} {{sprig_trim " a "}} {{sprig_replace "a" "b" .user}}
{{sprig_trimPrefix "a" .user}} {{sprig_trimSuffix "p" .user}} {{sprig_contains "pp" .user}} {{sprig_hasPrefix "a" .user}} {{sprig_hasSuffix "a" .user}} {{printf "%q" (sprig_splitList "," " a,")}}
{{sprig_default "d" .empty}} {{sprig_default "d" .zero}} {{sprig_coalesce .off .user}} {{sprig_ternary "a" "b" .on}} {{sprig_sha256sum .user}}
{{sprig_keys .map | sprig_sortAlpha}} {{sprig_hasKey . "nothing"}} {{sprig_toJson .password}} {{sprig_toRawJson .password}} {{sprig_toPrettyJson .list}} {{sprig_fromJson "[1]"}}
`
  .trim()
  .split('\n')
  .map((body) => `{{with secret "secret/data/db/main"}}{{with .Data.data}}${body}{{end}}{{end}}`);

const defaultTemplate = (style: string) => {
  const annotations = Object.entries({
    'agent-inject': 'true',
    'agent-inject-secret-a': 'secret/db/main',
    'agent-inject-default-template': style,
  }).map(([name, value]) => [`vault.hashicorp.com/${name}`, value]);
  return (parseAnnotations(Object.fromEntries(annotations), 'main')!.secrets[0] as any).template;
};

const TEMPLATES = [
  ...ON_DATA,
  '{{with secret "/secret/db/main"}}{{.Data.data.user}} {{.Data.metadata.version}}{{end}}',
  '{{with secret "secret/data/db/main?version=1"}}{{.Data.data}}{{end}}',
  '{{with secret "secret/metadata/db/main"}}{{.Data.current_version}}{{end}}',
  '{{with secret "old/data/a"}}{{.Data.user}}{{end}}',
  '{{secrets "secret/db"}} {{secrets "secret/metadata/db/"}} {{secrets "old/"}}',
  '{{range secrets "secret/metadata/db/deep"}}{{with secret (printf "secret/db/deep/%s" .)}}{{.Data.data}}{{end}}{{end}}',
  '{{define "t"}}<{{.}}>{{end}}{{executeTemplate "t" 1 | toUpper}}',
  ...['map', 'json'].map(defaultTemplate),
];
const YAML = '{{(secret "secret/db/main").Data.data | toYAML}}\n';
const CERTIFICATES = [
  '{{with pkiCert "pki/issue/web" "common_name=a"}}{{.Cert}}|{{.Key}}|{{.CA}}|{{.Data.Cert}}|{{.Data.Key}}|{{.Data.CA}}{{end}}',
  '{{with secret "pki/issue/web" "common_name=b"}}{{.Data.certificate}}|{{.Data.private_key}}|{{.Data.ca_chain}}{{end}}',
  '{{with secret "pki/cert/ca"}}{{.Data.certificate}}{{end}}',
];

const dir = temporaryFolder();
const environment = { GREETING: 'é', BLANK: '' };
let bao: Bao;
let endpoint: Endpoint;
let client: ApiClient;

beforeAll(async () => {
  bao = await startBao();
  endpoint = new Endpoint({ address: bao.url });
  client = new ApiClient(
    httpTransport((request) => endpoint.send(request)),
    { token: bao.rootToken },
  );
  await client.write('sys/mounts/secret', { type: 'kv', options: { version: '2' } });
  await client.write('sys/mounts/old', { type: 'kv' });
  await client.write('old/data/a', { user: 'old' });
  // A new KV mount takes a moment to get ready.
  await bao.process.until(() => client.write('secret/data/db/main', { data: { first: 1 } }));
  await client.write('secret/data/db/main', { data: SAMPLE });
  await client.write('secret/data/db/deep/a', { data: { a: 1 } });
  await client.write('sys/mounts/pki', { type: 'pki' });
  await client.write('pki/root/generate/internal', { common_name: 'Root', key_type: 'ec' });
  await client.write('pki/roles/web', { allow_any_name: true, key_type: 'ec', ttl: '1h' });

  const all = [...TEMPLATES, YAML, ...CERTIFICATES];
  const config = {
    vault: { address: bao.url },
    auto_auth: {
      method: [{ type: 'token_file', config: { token_file_path: join(dir, 'token') } }],
    },
    template_config: { exit_on_retry_failure: true },
    template: all.map((contents, at) => ({ contents, destination: join(dir, `${at}`) })),
  };
  writeFileSync(join(dir, 'token'), bao.rootToken);
  writeFileSync(join(dir, 'agent.json'), JSON.stringify(config));
  const agent = start(tool('bao'), ['agent', '-config', join(dir, 'agent.json')], {
    env: { ...environment, HOME: dir },
  });
  await agent.until(() => all.every((_, at) => existsSync(join(dir, `${at}`))));
  await agent.stop();
});

afterAll(async () => {
  endpoint.close();
  await bao.stop();
  rmSync(dir, { recursive: true });
});

async function render(template: string) {
  const file = { file: 'a', annotation: 'a', template };
  const certificates = new CertificateCache(client, Date.now, () => undefined);
  const reading = await new TemplateSource(file, client, certificates, {
    environment,
  } as any).read();
  return reading.outputs(file)[0]!.content as Buffer;
}

test.each(TEMPLATES)('%s', async (template) => {
  const theirs = readFileSync(join(dir, `${TEMPLATES.indexOf(template)}`), 'latin1');
  expect((await render(template)).toString('latin1')).toBe(theirs);
});

test('toYAML may quote in another style, and reads back the same', async () => {
  const theirs = readFileSync(join(dir, `${TEMPLATES.length}`), 'utf8');
  expect(load((await render(YAML)).toString())).toEqual(load(theirs));
});

test.each(CERTIFICATES)('%s has the same blocks and line ends', async (template) => {
  const shape = (text: string) => text.replace(/(?<=-\n)[\w+/=\n]+(?=-----END)/g, '');
  const at = TEMPLATES.length + 1 + CERTIFICATES.indexOf(template);
  const theirs = readFileSync(join(dir, `${at}`), 'utf8');
  expect(shape((await render(template)).toString())).toBe(shape(theirs));
});
