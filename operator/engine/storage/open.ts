import type { Logger } from '../../../common/logger.js';
import type { EtcdOptions } from './etcd/members.js';
import type { Store } from './store.js';

export type StoreOptions = { readonly dataDir: string } | { readonly etcd: EtcdOptions };

/** Loads only the adapter that it opens. */
export async function openStore(options: StoreOptions, logger: Logger): Promise<Store> {
  if ('etcd' in options) {
    const { EtcdStore } = await import('./etcd/store.js');
    return new EtcdStore(options.etcd, logger);
  }
  const { EmbeddedStore } = await import('./embedded/store.js');
  return EmbeddedStore.open(options.dataDir);
}
