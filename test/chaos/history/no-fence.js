// Loaded before a replica, with `node --import`: it serves its cache without asking if it is fresh.
import { Follower } from '../../../dist/operator/engine/storage/follower.js';

Follower.prototype.fence = () => Promise.resolve();
