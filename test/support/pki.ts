import { execFile } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from './process.js';

/** Runs OpenSSL in a folder that holds the given files. `text` is all that it printed. */
export async function openssl(args: string[], files: Record<string, string | Uint8Array> = {}) {
  const cwd = temporaryFolder();
  try {
    for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, name), content);
    return await new Promise<{ ok: boolean; text: string; bytes: Buffer }>((resolve, reject) => {
      const options = { cwd, encoding: 'buffer', maxBuffer: 64 << 20 } as const;
      execFile('openssl', args, options, (error, stdout, stderr) => {
        if (typeof error?.code === 'string') reject(error);
        else resolve({ ok: !error, text: `${stdout}${stderr}`, bytes: stdout });
      });
    });
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

export interface Trust {
  root: string;
  chain?: string[];
  /** With these, every certificate of the path is checked. */
  crls?: string[];
  /** Milliseconds. */
  at?: number;
  more?: string[];
}

/** Gives `OK`, or the first reason why `openssl verify` refuses the certificate. */
export async function verify(certificate: string, trust: Trust): Promise<string> {
  const { root, chain = [], crls = [], at = Date.now(), more = [] } = trust;
  const { ok, text } = await openssl(
    [
      ...['verify', '-x509_strict', '-no-CApath', '-no-CAstore', '-CAfile', 'root'],
      ...['-attime', String(Math.floor(at / 1000))],
      ...(chain.length > 0 ? ['-untrusted', 'chain'] : []),
      ...(crls.length > 0 ? ['-crl_check_all', '-CRLfile', 'crls'] : []),
      ...more,
      'certificate',
    ],
    { certificate, root, chain: chain.join('\n'), crls: crls.join('\n') },
  );
  return ok ? 'OK' : (/depth lookup: (.*)/.exec(text)?.[1] ?? text);
}
