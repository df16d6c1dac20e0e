import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const INSTALL = fileURLToPath(new URL('tools/install', import.meta.url));
const folders = new Map<string, string>();

/** The path of a pinned program: etcd, bao, gotemplate, porcupine, helm, coredns, kubectl, kubelet or kube-*. */
export function tool(name: string): string {
  return fileOf(name.startsWith('kube') ? 'kubernetes' : name, name);
}

/** The path of a file in a pinned tool's folder, such as `prefix/bin/mysqld` of `mysql`. */
export function fileOf(source: string, file: string): string {
  if (!folders.has(source)) {
    folders.set(source, execFileSync(INSTALL, ['--path', source], { encoding: 'utf8' }).trim());
  }
  const path = join(folders.get(source)!, file);
  if (!existsSync(path)) {
    throw new Error(`${source} is not installed. Run: test/support/tools/install ${source}`);
  }
  return path;
}
