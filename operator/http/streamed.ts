/** Sends a body that is made as fast as its reader takes it, and no faster. */
import type { ServerResponse } from 'node:http';
import type { StreamedBody } from '../../common/api/types.js';
import { messageOf } from '../../common/errors.js';

/** Never rejects. Hangs up on a reader that takes nothing for `patience` milliseconds. */
export async function writeStream(
  outgoing: ServerResponse,
  { contentType, chunks }: StreamedBody,
  patience: number,
): Promise<void> {
  outgoing.writeHead(200, {
    'cache-control': 'no-store',
    'content-type': contentType,
    'x-content-type-options': 'nosniff',
  });
  if (outgoing.req.method === 'HEAD') return void outgoing.end();
  outgoing.flushHeaders();
  try {
    for await (const chunk of chunks) {
      if (chunk !== '') await send(outgoing, chunk, patience);
      if (outgoing.destroyed) return;
    }
    outgoing.end();
  } catch (error) {
    // The status has gone out. So the last line says why, and the body lacks its proper end.
    await send(outgoing, `${JSON.stringify({ errors: [messageOf(error)] })}\n`, patience);
    outgoing.destroy();
  }
}

/** Resolves when the system has taken the text, or the connection is gone. */
function send(outgoing: ServerResponse, text: string, patience: number): Promise<void> {
  if (outgoing.destroyed) return Promise.resolve();
  return new Promise((resolve) => {
    const done = (): void => {
      clearTimeout(timer);
      outgoing.off('close', done);
      resolve();
    };
    const timer = setTimeout(() => outgoing.destroy(), patience);
    outgoing.on('close', done).write(text, done);
  });
}
