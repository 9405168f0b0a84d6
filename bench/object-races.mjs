// Races on a mod API: a field, a method and a callback. Their form is that of `RACES`.
import { createRequire } from 'node:module';
import { wasmoon } from './peers.mjs';
import { createLoader, writeBundle } from './support.mjs';

const USES = 1000;

class Entity {
  hp = 10;

  outlasts(damage) {
    return this.hp > damage;
  }
}

const LUA = `function field(e) local n = 0 for _ = 1, ${USES} do n = n + e.hp end return n end
  function method(e) local n = 0 for _ = 1, ${USES} do if e:outlasts(3) then n = n + 1 end end return n end
  keep(function(n) return n + 1 end)`;
const JS = `function field(e) { let n = 0; for (let i = 0; i < ${USES}; i++) n += e.hp; return n; }
  function method(e) { let n = 0; for (let i = 0; i < ${USES}; i++) if (e.outlasts(3)) n++; return n; }
  keep((n) => n + 1);`;
const entity = new Entity();

async function plugbay(format) {
  const kept = [];
  const loader = createLoader();
  loader.context((context) => {
    context.registerClass(Entity, {
      fields: { hp: 'i32' },
      methods: { outlasts: { inputs: ['i32'], output: 'bool' } },
      valid: ({ hp }) => hp > 0,
    });
    context.registerFunction('keep', (fn) => void kept.push(fn), { inputs: ['function'] });
  });
  const path = writeBundle('objects', format, format === 'lua' ? LUA : `${JS} export { field, method };`);
  const plugin = loader.getPluginByBundle(await loader.loadPluginNow(path));
  const use = (name) => () => plugin.callFunction(name, [entity]);
  return { field: use('field'), method: use('method'), callback: () => kept[0](1) };
}

async function withProxies() {
  const kept = [];
  const lua = await wasmoon(LUA, { keep: (fn) => void kept.push(fn) });
  const field = lua.global.get('field');
  const method = lua.global.get('method');
  return { field: () => field(entity), method: () => method(entity), callback: () => kept[0](1) };
}

/** quickjs-emscripten has no objects of the host's, so a guest object holds an id, and its prototype looks that up. */
async function byHand() {
  const vm = (await createRequire(import.meta.url)('quickjs-emscripten').newQuickJSWASMModule()).newContext();
  const entities = [entity];
  const prototype = vm.newObject();
  const idKey = vm.newString('id');
  const find = (self) => entities[vm.getProp(self, idKey).consume(vm.getNumber)];
  vm.defineProp(prototype, 'hp', {
    get() {
      return vm.newNumber(find(this).hp);
    },
  });
  const outlasts = vm.newFunction('outlasts', function (damage) {
    return find(this).outlasts(vm.getNumber(damage)) ? vm.true : vm.false;
  });
  vm.setProp(prototype, 'outlasts', outlasts);
  const object = vm.newObject(prototype);
  vm.setProp(object, idKey, vm.newNumber(0));
  const kept = [];
  vm.setProp(
    vm.global,
    'keep',
    vm.newFunction('keep', (fn) => void kept.push(fn.dup())),
  );
  vm.unwrapResult(vm.evalCode(JS)).dispose();
  const call = (fn, argument) => vm.unwrapResult(vm.callFunction(fn, vm.undefined, argument)).consume(vm.getNumber);
  const field = vm.getProp(vm.global, 'field');
  const method = vm.getProp(vm.global, 'method');
  return {
    field: () => call(field, object),
    method: () => call(method, object),
    callback: () => vm.newNumber(1).consume((one) => call(kept[0], one)),
  };
}

const WORK = { field: 'reads a field', method: 'calls a method', callback: 'is called back' };

const races = (language, format, peerName, peer, targets) =>
  Object.entries(WORK).map(([use, words]) => ({
    name: `${language} ${words}`,
    target: targets[use],
    per: use === 'callback' ? 1 : USES,
    runners: async () => ({ plugbay: (await plugbay(format))[use], [peerName]: (await peer())[use] }),
  }));

export const OBJECT_RACES = [
  ...races('Lua', 'lua', 'wasmoon', withProxies, { field: 10, method: 20, callback: 8 }),
  ...races('JS', 'js', 'quickjs-emscripten', byHand, { field: 5, method: 5, callback: 5 }),
];
