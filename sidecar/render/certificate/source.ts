/** A folder in the layout of a Kubernetes TLS Secret. It is swapped whole, so its files always fit. */
import { X509Certificate } from 'node:crypto';
import { kindOfName, POD_IP } from '../../../common/annotations/certificate.js';
import type { CertificateFile } from '../../../common/annotations/files.js';
import { ApiError } from '../../../common/api/error.js';
import { wholeSeconds } from '../../../common/duration.js';
import type { JsonObject } from '../../../common/json.js';
import { PKI_MOUNT } from '../../../common/names.js';
import type { Source } from '../source.js';
import type { CertificateCache } from './cache.js';

const LONGEST_COMMON_NAME = 64;

export function certificateSource(
  file: CertificateFile,
  certificates: CertificateCache,
  podIp: string,
): Source<CertificateFile> {
  const route = `${PKI_MOUNT}/issue/${file.role}`;
  const request = { mount: `${PKI_MOUNT}/`, route, data: requestFor(file, podIp) };
  return {
    files: [file],
    label: { role: file.role },
    dependsOn: (path) => path === route,
    async read() {
      const { data, renewAt, expiresAt } = await certificates
        .get(request)
        .catch((error: unknown) => {
          throw error instanceof ApiError ? refusal(file, error) : error;
        });
      return { renewAt, expiresAt, outputs: () => [{ ...file, content: folderOf(data) }] };
    },
  };
}

function requestFor({ names, ttl }: CertificateFile, podIp: string): JsonObject {
  const ofKind = (kind: string): string[] => names.filter((name) => kindOfName(name) === kind);
  return {
    common_name: ofKind('dns').find((name) => name.length <= LONGEST_COMMON_NAME) ?? '',
    alt_names: ofKind('dns').join(),
    ip_sans: ofKind('ip')
      .map((name) => (name === POD_IP ? podIp : name))
      .join(),
    uri_sans: ofKind('uri').join(),
    private_key_format: 'pkcs8',
    ...(ttl !== undefined && { ttl: wholeSeconds(ttl) }),
  };
}

interface Issued {
  readonly certificate: string;
  readonly private_key: string;
  readonly issuing_ca: string;
  readonly ca_chain?: readonly string[];
}

/** A peer is sent the intermediates, and trusts the roots: the top of the chain if there is none. */
function folderOf(data: JsonObject): Map<string, string> {
  const { certificate, private_key, issuing_ca, ca_chain } = data as unknown as Issued;
  const chain = ca_chain?.length ? ca_chain : [issuing_ca];
  const roots = chain.filter((pem) => {
    const issuer = new X509Certificate(pem);
    return issuer.subject === issuer.issuer && issuer.verify(issuer.publicKey);
  });
  const text = (blocks: readonly string[]): string =>
    blocks.map((pem) => `${pem.trim()}\n`).join('');
  return new Map([
    ['tls.crt', text([certificate, ...chain.filter((pem) => !roots.includes(pem))])],
    ['tls.key', text([private_key])],
    ['ca.crt', text(roots.length > 0 ? roots : chain.slice(-1))],
  ]);
}

function refusal({ file, role }: CertificateFile, error: ApiError): Error {
  const cause =
    error.status === 403
      ? `permission for role ${role} was denied; add it to pki.issue in the SecretStore's spec.access`
      : error.message;
  return new Error(`cannot get the certificate ${file}: ${cause}`, { cause: error });
}
