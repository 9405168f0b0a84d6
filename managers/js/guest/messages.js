// `MessageChannel`, whose two ports are both in the plugin. Packages use it to run something on a later turn.
(_host, { load, timers }) => {
  const { Event, EventTarget } = load('events');
  const INTERNAL = Symbol();

  class MessageEvent extends Event {
    constructor(...args) {
      super(...args);
      const { data = null, ports = [] } = args[1] ?? {};
      Object.assign(this, { data, ports: [...ports], origin: '', lastEventId: '', source: null });
    }
  }

  let join;

  class MessagePort extends EventTarget {
    #other;
    #waiting = [];
    #isStarted = false;
    #timer;
    #handler = null;
    #callHandler = (event) => this.#handler.call(this, event);

    static {
      join = (first, second) => {
        [first.#other, second.#other] = [second, first];
      };
    }

    constructor(key) {
      if (key !== INTERNAL) throw new TypeError('Illegal constructor. Use a port of a MessageChannel');
      super();
    }

    get onmessage() {
      return this.#handler;
    }

    set onmessage(handler) {
      this.#handler = typeof handler === 'function' ? handler : null;
      if (this.#handler) this.addEventListener('message', this.#callHandler);
      else this.removeEventListener('message', this.#callHandler);
      this.start();
    }

    postMessage(message, options = undefined) {
      const isList = options?.[Symbol.iterator] !== undefined;
      const copy = load('clone').structuredClone(message, isList ? { transfer: options } : options);
      this.#other?.#waiting.push(copy);
      this.#other?.#schedule();
    }

    start() {
      this.#isStarted = true;
      this.#schedule();
    }

    close() {
      if (this.#other) this.#other.#other = undefined;
      this.#other = undefined;
      this.#waiting = [];
    }

    /** One timer delivers all that waits, so that many messages do not use up the plugin's timers. */
    #schedule() {
      if (!this.#isStarted || this.#timer !== undefined || this.#waiting.length === 0) return;
      this.#timer = timers.setTimeout(() => {
        this.#timer = undefined;
        const waiting = this.#waiting;
        for (const data of waiting.splice(0))
          if (this.#waiting === waiting) this.dispatchEvent(new MessageEvent('message', { data }));
      });
    }
  }

  class MessageChannel {
    port1 = new MessagePort(INTERNAL);
    port2 = new MessagePort(INTERNAL);

    constructor() {
      join(this.port1, this.port2);
    }
  }

  return load('webidl').defineInterfaces({ MessageChannel, MessageEvent, MessagePort });
};
