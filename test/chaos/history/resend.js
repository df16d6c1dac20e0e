// Loaded before a replica, with `node --import`: it takes a commit with no answer for a failed one.
import { EtcdStore } from '../../../dist/operator/engine/storage/etcd/store.js';

const { commit } = EtcdStore.prototype;
EtcdStore.prototype.commit = function (...args) {
  return commit.apply(this, args).catch((error) => {
    if (error.fault !== 'uncertain') throw error;
  });
};
