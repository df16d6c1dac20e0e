import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const INSTALL = fileURLToPath(new URL('tools/install', import.meta.url));
const found = new Map<string, string>();

/** The path of a pinned program: etcd, bao, gotemplate, porcupine, helm, coredns, kubectl, kubelet or kube-*. */
export function tool(name: string): string {
  const known = found.get(name);
  if (known) return known;
  const source = name.startsWith('kube') ? 'kubernetes' : name;
  const folder = execFileSync(INSTALL, ['--path', source], { encoding: 'utf8' }).trim();
  const path = join(folder, name);
  if (!existsSync(path)) {
    throw new Error(`${name} is not installed. Run: test/support/tools/install ${source}`);
  }
  found.set(name, path);
  return path;
}
