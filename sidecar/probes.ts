/** The one listener that others can reach. It tells how the sidecar is doing, and nothing else. */
import { createServer, type Server } from 'node:http';
import { LIVENESS_PROBE_PATH, METRICS_PATH, STARTUP_PROBE_PATH } from '../common/pod.js';
import type { Metrics } from './metrics.js';

export function createProbes(isReady: () => boolean, metrics: Metrics): Server {
  return createServer(({ url }, response) => {
    response.setHeader('connection', 'close');
    if (url === METRICS_PATH) {
      metrics.scrape().then(
        ({ type, text }) => response.writeHead(200, { 'content-type': type }).end(text),
        () => response.writeHead(500).end(),
      );
      return;
    }
    let status = 404;
    if (url === LIVENESS_PROBE_PATH) status = 200;
    if (url === STARTUP_PROBE_PATH) status = isReady() ? 200 : 503;
    response.writeHead(status).end();
  });
}
