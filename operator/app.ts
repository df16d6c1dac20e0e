/** All that the operator serves beside `/v1/`: probes, metrics and the admission webhooks. */
import { STATUS_CODES } from 'node:http';
import express, { type ErrorRequestHandler, type Express } from 'express';
import type { Registry } from 'prom-client';
import type { Logger } from '../common/logger.js';
import { type WebhookOptions, webhookRouter } from './webhook/router.js';

export interface AppOptions {
  readonly isReady: () => Promise<boolean>;
  /** What is wrong with this replica's clock, if anything. */
  readonly clockDoubt?: () => string | undefined;
  readonly registry: Registry;
  readonly webhooks: WebhookOptions;
  readonly logger: Logger;
}

export function createApp(options: AppOptions): Express {
  const { isReady, clockDoubt, registry, webhooks, logger } = options;
  // A parser's message quotes the body, and a pod's or a KvSecret's can hold secrets.
  const failed: ErrorRequestHandler = (error: { status?: number }, _request, response, _next) => {
    const { status = 500 } = error;
    if (status >= 500) logger.error({ err: error }, 'could not answer a request');
    response.status(status).json({ errors: [STATUS_CODES[status]] });
  };

  return (
    express()
      .disable('x-powered-by')
      // Says nothing of etcd: restarting a replica would not bring that back.
      .get('/livez', (_request, response) => void response.sendStatus(200))
      .get('/readyz', async (_request, response) => {
        const status = (await isReady()) ? 200 : 503;
        const doubt = clockDoubt?.();
        if (doubt === undefined) response.sendStatus(status);
        else response.status(503).type('text').send(doubt);
      })
      .get('/metrics', async (_request, response) => {
        response.type(registry.contentType).send(await registry.metrics());
      })
      .use('/webhook', webhookRouter(webhooks))
      .use((_request, response) => {
        response.status(404).json({ errors: ['the API is under /v1/'] });
      })
      .use(failed)
  );
}
