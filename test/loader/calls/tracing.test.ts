import { tracingChannel } from 'node:diagnostics_channel';
import { context, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { expect, onTestFinished, test } from 'vitest';
import { LUA, sleep } from '../../support/host.js';
import { createWorld, EVERYWHERE } from '../../support/world.js';

test.each(EVERYWHERE)(
  "under 100 overlapping calls in $name, each host function's span has its own call's parent",
  async (target) => {
    const exporter = new InMemorySpanExporter();
    const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
    const tracer = provider.getTracer('test');
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
    onTestFinished(() => context.disable());
    async function query(id) {
      const span = tracer.startSpan('query', { attributes: { id } });
      await sleep(id % 7);
      span.end();
    }
    const world = createWorld(target, (host) => host.registerFunction('query', query, { async: true }), {
      limits: { timeoutMs: 60_000 },
    });
    const call = await tracer.startActiveSpan('load', () =>
      world.load({
        lua: 'function report(id) query(id) api.sleep(1) query(id) query(id) end',
        js: `let ready;
        export async function report(id) { await host.query(id); await (ready ??= api.sleep(20)); await Promise.all([host.query(id), ready.then(() => host.query(id))]); }`,
      }),
    );
    const request = (id) =>
      tracer.startActiveSpan('request', async () => {
        await call('report', id);
        return trace.getActiveSpan().spanContext().spanId;
      });
    const parents = await Promise.all(Array.from({ length: 100 }, (_, id) => request(id)));
    await provider.forceFlush();
    const spans = exporter.getFinishedSpans();
    expect(spans).toHaveLength(300);
    expect(spans.map((span) => span.parentSpanContext?.spanId)).toEqual(
      spans.map((span) => parents[span.attributes.id]),
    );
  },
);

test('trace messages have the plugin and the context', async () => {
  const seen = [];
  const listeners = { start: ({ name, plugin, context }) => seen.push([name, plugin, context]) };
  for (const name of ['plugbay:load', 'plugbay:call']) {
    const channel = tracingChannel(name);
    channel.subscribe(listeners);
    onTestFinished(() => void channel.unsubscribe(listeners));
  }
  const { plugin } = await createWorld(LUA).load({ lua: 'function run() end' });
  plugin.callFunction('run', [], { context: 'ann' });
  expect(seen.map(([name, given, context]) => [name, given === plugin, context])).toEqual([
    ['load', true, undefined],
    ['its top-level code', true, undefined],
    ['run', true, 'ann'],
  ]);
});
