/** The one listener that others can reach. It tells whether the sidecar is up, and nothing else. */
import { createServer, type Server } from 'node:http';
import { LIVENESS_PROBE_PATH, STARTUP_PROBE_PATH } from '../common/pod.js';

export function createProbes(isReady: () => boolean): Server {
  return createServer(({ url }, response) => {
    let status = 404;
    if (url === LIVENESS_PROBE_PATH) status = 200;
    if (url === STARTUP_PROBE_PATH) status = isReady() ? 200 : 503;
    response.writeHead(status, { connection: 'close' }).end();
  });
}
