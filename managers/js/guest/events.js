// `EventTarget`, `AbortController` and their companions.
(host, { load, timers }) => {
  const newException = (message, name) => new (load('dom-exception').DOMException)(message, name);
  const reportError = (error) => host.log('error', `Uncaught ${load('inspect').format([error])}`.slice(0, 16 * 1024));
  const PHASES = { NONE: 0, CAPTURING_PHASE: 1, AT_TARGET: 2, BUBBLING_PHASE: 3 };

  let stateOf;

  class Event {
    #state;

    static {
      stateOf = (event) => event.#state;
      const shown = 'type bubbles cancelable composed timeStamp target currentTarget defaultPrevented isTrusted';
      for (const name of shown.split(' ')) {
        Object.defineProperty(Event.prototype, name, {
          get() {
            return this.#state[name];
          },
          enumerable: true,
          configurable: true,
        });
      }
    }

    constructor(...args) {
      if (args.length === 0) throw new TypeError('An event needs a type. Pass one, as in new Event("ready")');
      const [type, options] = args;
      this.#state = {
        type: `${type}`,
        bubbles: Boolean(options?.bubbles),
        cancelable: Boolean(options?.cancelable),
        composed: Boolean(options?.composed),
        timeStamp: host.uptime(),
        target: null,
        currentTarget: null,
        defaultPrevented: false,
        isTrusted: false,
      };
    }

    get eventPhase() {
      return this.#state.currentTarget ? PHASES.AT_TARGET : PHASES.NONE;
    }

    get srcElement() {
      return this.#state.target;
    }

    get returnValue() {
      return !this.#state.defaultPrevented;
    }

    set returnValue(value) {
      if (!value) this.preventDefault();
    }

    get cancelBubble() {
      return Boolean(this.#state.isStopped);
    }

    set cancelBubble(value) {
      if (value) this.stopPropagation();
    }

    composedPath() {
      return this.#state.currentTarget ? [this.#state.currentTarget] : [];
    }

    preventDefault() {
      if (this.#state.cancelable && !this.#state.isPassive) this.#state.defaultPrevented = true;
    }

    stopPropagation() {
      this.#state.isStopped = true;
    }

    stopImmediatePropagation() {
      this.#state.isStopped = this.#state.isStoppedNow = true;
    }
  }
  for (const [name, value] of Object.entries(PHASES))
    for (const owner of [Event, Event.prototype]) Object.defineProperty(owner, name, { value, enumerable: true });

  class CustomEvent extends Event {
    #detail;

    constructor(...args) {
      super(...args);
      this.#detail = args[1]?.detail ?? null;
    }

    get detail() {
      return this.#detail;
    }
  }

  const captures = (options) => Boolean(Object(options) === options ? options.capture : options);

  class EventTarget {
    /** By type, and then by callback: those that capture, and the others. */
    #phases = [new Map(), new Map()];

    #listeners(options) {
      return this.#phases[captures(options) ? 0 : 1];
    }

    addEventListener(type, callback, options) {
      if (callback === null || callback === undefined) return;
      if (Object(callback) !== callback)
        throw new TypeError(`addEventListener needs a function, but got ${typeof callback}`);
      const key = `${type}`;
      const byType = this.#listeners(options);
      const { once, passive, signal } = options ?? {};
      if (signal?.aborted || byType.get(key)?.has(callback)) return;
      const listeners = byType.get(key) ?? new Map();
      const remove = () => {
        listeners.delete(callback);
        if (listeners.size === 0) byType.delete(key);
        if (signal) stepsOf(signal).delete(remove);
      };
      if (signal) stepsOf(signal).add(remove);
      byType.set(key, listeners.set(callback, { once, passive, remove }));
    }

    removeEventListener(type, callback, options) {
      this.#listeners(options).get(`${type}`)?.get(callback)?.remove();
    }

    dispatchEvent(event) {
      if (!(event instanceof Event)) throw new TypeError('dispatchEvent needs an Event. Make one with new Event(type)');
      const state = stateOf(event);
      if (state.currentTarget)
        throw newException('The event is being dispatched already. Make a new one', 'InvalidStateError');
      state.target = state.currentTarget = this;
      for (const byType of this.#phases) {
        const listeners = state.isStopped ? undefined : byType.get(state.type);
        for (const [callback, listener] of [...(listeners ?? [])]) {
          if (state.isStoppedNow || listeners.get(callback) !== listener) continue;
          if (listener.once) listener.remove();
          state.isPassive = listener.passive;
          try {
            if (typeof callback === 'function') callback.call(this, event);
            else callback.handleEvent(event);
          } catch (error) {
            reportError(error);
          }
        }
      }
      Object.assign(state, { currentTarget: null, isPassive: false, isStopped: false, isStoppedNow: false });
      return !state.defaultPrevented;
    }
  }

  const INTERNAL = Symbol();
  /** What to do when a signal aborts, before its listeners hear of it. */
  let stepsOf;
  let abort;

  class AbortSignal extends EventTarget {
    #reason;
    #steps = new Set();
    /** The signals that `any` made of this one, and for such a signal, those that it was made of. */
    #followers = new Set();
    #sources;
    #handler = null;
    #callHandler = (event) => this.#handler.call(this, event);

    static {
      stepsOf = (signal) => signal.#steps;
      abort = (signal, reason = newException('This operation was aborted', 'AbortError')) => {
        if (signal.aborted) return signal;
        const all = [signal, ...signal.#followers];
        for (const each of all) {
          each.#reason = reason;
          for (const source of each.#sources ?? []) source.#followers.delete(each);
        }
        for (const each of all) {
          for (const step of each.#steps) step();
          const event = new Event('abort');
          stateOf(event).isTrusted = true;
          each.dispatchEvent(event);
        }
        return signal;
      };
    }

    static abort(reason) {
      return abort(new AbortSignal(INTERNAL), reason);
    }

    static timeout(ms) {
      if (!(ms >= 0 && ms < Infinity)) throw new TypeError('AbortSignal.timeout needs milliseconds, from 0 up');
      const signal = new AbortSignal(INTERNAL);
      timers.setTimeout(
        () => abort(signal, newException('The operation was aborted due to timeout', 'TimeoutError')),
        ms,
      );
      return signal;
    }

    static any(signals) {
      const given = [...signals];
      const aborted = given.find((signal) => signal.#reason !== undefined);
      if (aborted) return AbortSignal.abort(aborted.#reason);
      const follower = new AbortSignal(INTERNAL);
      follower.#sources = new Set(given.flatMap((signal) => [...(signal.#sources ?? [signal])]));
      for (const source of follower.#sources) source.#followers.add(follower);
      return follower;
    }

    constructor(key) {
      if (key !== INTERNAL) throw new TypeError('Illegal constructor. Use the signal of an AbortController');
      super();
    }

    get aborted() {
      return this.#reason !== undefined;
    }

    get reason() {
      return this.#reason;
    }

    get onabort() {
      return this.#handler;
    }

    set onabort(handler) {
      this.#handler = typeof handler === 'function' ? handler : null;
      if (this.#handler) this.addEventListener('abort', this.#callHandler);
      else this.removeEventListener('abort', this.#callHandler);
    }

    throwIfAborted() {
      if (this.aborted) throw this.#reason;
    }
  }

  class AbortController {
    #signal = new AbortSignal(INTERNAL);

    get signal() {
      return this.#signal;
    }

    abort(reason) {
      abort(this.#signal, reason);
    }
  }

  const types = { Event, CustomEvent, EventTarget, AbortSignal, AbortController };
  return { ...load('webidl').defineInterfaces(types), reportError };
};
