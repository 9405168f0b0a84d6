// Messages in a stream of bytes, for the transports that have no port to post them to.
import { onNextTurn } from '../platform/time/event-loop.js';
import type { FromWorker } from './protocol.js';

/** A frame is this mark, the length of its body, and the body. The mark shows at once that other bytes are no frame. */
const MARK = 0xb1a9_f4a3;
const LENGTH_OFFSET = 4;
const HEADER_SIZE = 8;

export function toFrame(body: Uint8Array): Uint8Array {
  const frame = new Uint8Array(HEADER_SIZE + body.length);
  const header = new DataView(frame.buffer);
  header.setUint32(0, MARK);
  header.setUint32(LENGTH_OFFSET, body.length);
  frame.set(body, HEADER_SIZE);
  return frame;
}

/** Finds the messages in a stream that arrives in pieces of any size. */
export class FrameReader<Message> {
  readonly #decode: (body: Uint8Array) => unknown;
  readonly #pieces: Uint8Array[] = [];
  #size = 0;
  /** Set once a frame's header has been read. */
  #bodySize: number | undefined;

  constructor(decode: (body: Uint8Array) => unknown) {
    this.#decode = decode;
  }

  /** How many bytes have not been read yet. */
  get size(): number {
    return this.#size;
  }

  add(piece: Uint8Array): void {
    this.#pieces.push(piece);
    this.#size += piece.length;
  }

  /** Gives the next message, if all of it has arrived. Throws if the bytes are no message. */
  next(): Message | undefined {
    if (this.#bodySize === undefined) {
      if (this.#size < HEADER_SIZE) return undefined;
      const { buffer, byteOffset } = this.#take(HEADER_SIZE);
      const header = new DataView(buffer, byteOffset, HEADER_SIZE);
      if (header.getUint32(0) !== MARK) throw new Error('it does not begin as a message does');
      this.#bodySize = header.getUint32(LENGTH_OFFSET);
    }
    if (this.#size < this.#bodySize) return undefined;
    const message = this.#decode(this.#take(this.#bodySize));
    this.#bodySize = undefined;
    if (typeof message !== 'object' || message === null) throw new Error('it is no message');
    return message as Message;
  }

  /** As `next`, but gets more of the stream from `read` for as long as that gives some. */
  nextFrom(read: () => Uint8Array | undefined): Message | undefined {
    for (;;) {
      const message = this.next();
      const piece = message ? undefined : read();
      if (!piece) return message;
      this.add(piece);
    }
  }

  #take(size: number): Uint8Array {
    if (this.#pieces[0]?.length >= size) return this.#takeFromFirst(size);
    const joined = new Uint8Array(size);
    for (let filled = 0; filled < size; ) {
      const part = this.#takeFromFirst(size - filled);
      joined.set(part, filled);
      filled += part.length;
    }
    return joined;
  }

  #takeFromFirst(most: number): Uint8Array {
    const [first] = this.#pieces;
    this.#size -= Math.min(most, first.length);
    if (first.length <= most) return this.#pieces.shift() as Uint8Array;
    this.#pieces[0] = first.subarray(most);
    return first.subarray(0, most);
  }
}

interface InboxOwner {
  decode(body: Uint8Array): unknown;
  /** Gives more of the stream. It blocks for at most `ms` if there is none yet. */
  read(ms: number): Uint8Array | undefined;
  message(message: FromWorker): void;
  unreadable(cause: unknown): void;
}

/** The host's end of a stream. As with a port, each message has a turn of the event loop, unless `receive` takes it first. */
export class Inbox {
  readonly #owner: InboxOwner;
  readonly #reader: FrameReader<FromWorker>;
  #isScheduled = false;
  #isClosed = false;

  constructor(owner: InboxOwner) {
    this.#owner = owner;
    this.#reader = new FrameReader(owner.decode);
  }

  /** Takes a piece of the stream from the event loop. */
  add(piece: Uint8Array): void {
    if (this.#isClosed) return;
    this.#reader.add(piece);
    this.#deliver();
  }

  /** As `Transport.receive`. */
  receive(ms: number): FromWorker | undefined {
    return this.#next(() => this.#owner.read(ms));
  }

  close(): void {
    this.#isClosed = true;
  }

  #deliver(): void {
    const message = this.#next(() => undefined);
    if (message) this.#owner.message(message);
  }

  #next(read: () => Uint8Array | undefined): FromWorker | undefined {
    if (this.#isClosed) return undefined;
    try {
      const message = this.#reader.nextFrom(read);
      if (message && this.#reader.size > 0) this.#deliverLater();
      return message;
    } catch (cause) {
      this.close();
      this.#owner.unreadable(cause);
      return undefined;
    }
  }

  #deliverLater(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    onNextTurn(() => {
      this.#isScheduled = false;
      this.#deliver();
    });
  }
}
