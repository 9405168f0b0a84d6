// The Debug Adapter Protocol's messages as bytes: https://microsoft.github.io/debug-adapter-protocol/overview
import type { DebugProtocol } from '@vscode/debugprotocol';

export type Request = DebugProtocol.Request;
/** A response or an event. It gets its number when it is written. */
export type Outgoing = Omit<DebugProtocol.Response, 'seq'> | Omit<DebugProtocol.Event, 'seq'>;

export const LOOPBACK = '127.0.0.1';
const HEADER_START = 'Content-Length: ';
const HEADER_END = '\r\n\r\n';
const MAX_HEADER_BYTES = 256;
const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;

export const CAPABILITIES: DebugProtocol.Capabilities = {
  supportsConfigurationDoneRequest: true,
  supportsConditionalBreakpoints: true,
  supportsHitConditionalBreakpoints: true,
  supportsLogPoints: true,
  supportsEvaluateForHovers: true,
  supportsSetVariable: true,
  supportsLoadedSourcesRequest: true,
  exceptionBreakpointFilters: [
    { filter: 'error', label: 'Uncaught errors', default: true },
    { filter: 'timeout', label: 'Timeouts', default: true },
  ],
};

export function responseTo({ seq, command }: Request, body?: unknown): Outgoing {
  return { type: 'response', request_seq: seq, command, success: true, body };
}

export function refusalOf({ seq, command }: Request, message: string): Outgoing {
  return { type: 'response', request_seq: seq, command, success: false, message };
}

export function event(name: string, body?: unknown): Outgoing {
  return { type: 'event', event: name, body };
}

/** Gives a function that numbers each message and writes it. */
export function messageWriter(write: (text: string) => void): (message: object) => void {
  let seq = 0;
  return (message) => write(frame({ ...message, seq: ++seq }));
}

export function frame(message: object): string {
  const text = JSON.stringify(message);
  return `${HEADER_START}${Buffer.byteLength(text)}${HEADER_END}${text}`;
}

/** Gives a function that takes a stream's chunks. That function throws as soon as the stream is not the protocol. */
export function messageReader(take: (message: DebugProtocol.ProtocolMessage) => void): (chunk: Buffer) => void {
  let chunks: Buffer[] = [];
  let size = 0;
  let needed = 1;
  return (chunk) => {
    chunks.push(chunk);
    size += chunk.length;
    while (size >= needed) {
      const all = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
      chunks = [all];
      const { start, end } = bodyIn(all);
      needed = end;
      if (size < end) return;
      const message = JSON.parse(all.toString('utf8', start, end));
      if (typeof message?.type !== 'string' || typeof message.seq !== 'number') throw new Error('it is no message');
      chunks = [all.subarray(end)];
      size -= end;
      needed = 1;
      take(message);
    }
  };
}

/** Where the first message's body is. While its header is incomplete, `end` is one byte past what there is. */
function bodyIn(bytes: Buffer): { start: number; end: number } {
  const head = bytes.toString('latin1', 0, MAX_HEADER_BYTES);
  if (!HEADER_START.startsWith(head.slice(0, HEADER_START.length))) throw new Error('it has no header');
  const headerEnd = head.indexOf(HEADER_END);
  if (headerEnd < 0 && bytes.length < MAX_HEADER_BYTES) return { start: 0, end: bytes.length + 1 };
  const length = Number(/^\d+(?=\r\n)/.exec(head.slice(HEADER_START.length))?.[0]);
  if (headerEnd < 0 || !(length <= MAX_MESSAGE_BYTES)) throw new Error('its header is wrong');
  const start = headerEnd + HEADER_END.length;
  return { start, end: start + length };
}
