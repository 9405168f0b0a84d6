// The program that a web worker runs. The build joins it with each manager's `worker` module.
import { adoptFiles } from '../../platform/package.browser.js';
import { faultMessage, uncaughtError, unreadableError } from '../errors.js';
import { FrameReader, toFrame } from '../frames.js';
import { type ManagerModule, serve } from '../plugin-side/serve.js';
import type { ToWorker } from '../protocol.js';
import type { HostChannel } from '../transport.js';
import { decode, encode } from './clone.js';
import { SharedPipe } from './shared-pipe.js';
import type { WebWorkerStart } from './transport.browser.js';

function channelOver(toHost: SharedPipe, urgent: SharedPipe): HostChannel {
  const reader = new FrameReader<ToWorker>(decode);
  const readUrgent = (): Uint8Array | undefined => {
    urgent.awaitBytes();
    return urgent.read();
  };
  return {
    send(message) {
      for (let rest = toFrame(encode(message)); rest.length > 0; ) {
        toHost.awaitRoom();
        rest = rest.subarray(toHost.write(rest));
        // This has the page's event loop look at the pipe.
        postMessage(0);
      }
    },
    listen(listener) {
      self.onmessage = ({ data }) => listener(data);
    },
    receiveUrgent() {
      for (;;) {
        const message = reader.nextFrom(readUrgent);
        if (message) return message;
      }
    },
  };
}

/** `load` gives the module that makes the manager. */
export function main(load?: (url: string) => Promise<ManagerModule>): void {
  self.onmessage = ({ data }: MessageEvent<WebWorkerStart>) => {
    const channel = channelOver(new SharedPipe(data.toHost), new SharedPipe(data.urgent));
    self.onmessage = null;
    self.onmessageerror = () =>
      channel.send(faultMessage(unreadableError('web worker', 'a message from the page was lost')));
    self.onunhandledrejection = ({ reason }) => channel.send(faultMessage(uncaughtError('web worker', reason)));
    adoptFiles(data.files);
    void serve(data.start, channel, load);
  };
}
