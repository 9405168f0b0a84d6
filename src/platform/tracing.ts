import { type TracingChannel, tracingChannel } from 'node:diagnostics_channel';

interface Span {
  readonly bundle: object;
  readonly plugin: object;
  /** The option `context` of a call. */
  readonly context: unknown;
  /** For a call: the function. For a load: `load`, `reload` or `restart`. */
  readonly name: string;
  result?: unknown;
  error?: unknown;
}

type Channel = TracingChannel<Span, Span> & { readonly hasSubscribers: boolean };

export const callChannel = tracingChannel('plugbay:call') as Channel;
export const loadChannel = tracingChannel('plugbay:load') as Channel;

/** Publishes as `traceSync` does, and as `tracePromise` does if `work` turns out to wait. */
export function trace<T>(channel: Channel, span: Span, work: () => T): T {
  if (!channel.hasSubscribers) return work();
  const result = channel.traceSync(work, span) as T;
  if (!(result instanceof Promise)) return result;
  const finish = (): void => {
    channel.asyncStart.publish(span);
    channel.asyncEnd.publish(span);
  };
  result.then(
    (value) => {
      span.result = value;
      finish();
    },
    (error) => {
      Object.assign(span, { result: undefined, error });
      channel.error.publish(span);
      finish();
    },
  );
  return result;
}
