import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { failure, LUA, METERED } from '../support/host.js';
import { watPlugin } from '../support/wat.js';
import { createWorld } from '../support/world.js';

/** From now on there is no room for another WebAssembly memory, as in a full page. */
function refuseMemories() {
  const spy = vi.spyOn(WebAssembly, 'Memory').mockImplementation(function refuse() {
    throw new RangeError('could not allocate memory');
  });
  onTestFinished(() => spy.mockRestore());
}

const COUNTER = {
  lua: `local n, heap = 0, {} function on_load(_, state) n = state or 0 gate() end function on_save() return n end
    function bump() n = n + 1 heap[n] = ("x"):rep(1 << 20) return n end function on_unload() left(n) end`,
  js: `let n = 0; const heap = []; function init(state) { n = state ?? 0; host.gate(); } export const onSave = () => n;
    export function bump() { heap.push(new Uint8Array(1 << 20)); return ++n; } export function onUnload() { host.left(n); }`,
};

describe.each(METERED)('with no room for another memory, $name', (target) => {
  test('is restored, all or nothing, while its old copy goes on serving', async () => {
    let gate = () => {};
    const left = [];
    const world = createWorld(target, (context) => {
      context.registerFunction('gate', () => void gate());
      context.registerFunction('left', (n) => void left.push(n));
    });
    const { loader } = world;
    const plugins = [(await world.load(COUNTER, 'a')).plugin, (await world.load(COUNTER, 'b')).plugin];
    const bump = () => plugins.map((plugin) => plugin.callFunction('bump'));
    bump();
    const { bytes } = await loader.save();
    for (let round = 0; round < 4; round++) bump();
    const early = loader.checkpoint();
    refuseMemories();

    // The new copies call the old ones, through the host, in the memories that they share.
    let starts = 0;
    gate = () => bump() && ++starts === 2 && expect.unreachable('closed');
    expect((await failure(loader.restore(bytes))).bundle.id).toBe('b');
    expect(bump()).toEqual([8, 8]);
    loader.rewind(early);
    expect(bump()).toEqual([6, 6]);

    await loader.restore(bytes);
    expect([left.slice(-2), bump()]).toEqual([
      [8, 8],
      [2, 2],
    ]);
    const later = loader.checkpoint();
    for (let round = 0; round < 20; round++) bump();
    loader.rewind(later);
    expect(bump()).toEqual([3, 3]);
    await loader.restore(bytes);
    expect(bump()).toEqual([2, 2]);
    expect((await failure(world.load(COUNTER, 'c'))).code).toBe('LIMIT_EXCEEDED');
  });
});

test("a module that shares a memory sees neither the old copy's size nor its contents", async () => {
  const { loader, load } = createWorld(LUA);
  const plugin = watPlugin(`(module (memory 1)
    (func (export "grow") (result i32) (drop (memory.grow (i32.const 2))) (i32.load (i32.const 70000)))
    (func (export "mark") (i32.store (i32.const 70000) (i32.const 9)))
    (func (export "size") (result i32) (memory.size)))`);
  const call = await load(plugin);
  await call('grow');
  await call('mark');
  const { bytes } = await loader.save();
  refuseMemories();
  await loader.restore(bytes);
  expect([await call('size'), await call('grow'), await call('size')]).toEqual([1, 0, 3]);
});
