// The program that a worker thread runs.

import { receiveWithin, sendAndWake } from '../../platform/ports.js';
import { workerData } from '../../platform/threads.js';
import { serve } from '../plugin-side/serve.js';
import type { ToWorker } from '../protocol.js';
import type { ThreadData } from './transport.js';

const { start, normal, urgent }: ThreadData = workerData;

await serve(start, {
  send: (message) => sendAndWake(normal, message),
  listen: (listener) => normal.port.on('message', listener),
  receiveUrgent() {
    for (;;) {
      const message = receiveWithin<ToWorker>(urgent, Infinity);
      if (message) return message;
    }
  },
});
