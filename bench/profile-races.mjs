// Races of a plugin that is profiled against the same plugin that is not. Their form is that of `RACES`.
import { createLoader, writeBundle } from './support.mjs';

const USES = 1000;
const SOURCES = {
  lua: `local function fib(n) if n < 2 then return n end return fib(n - 1) + fib(n - 2) end
    function compute() return fib(22) end
    function ask() local n = 0 for i = 1, ${USES} do n = add(n, i) end return n end
    function tick() return 1 end`,
  js: `const fib = (n) => (n < 2 ? n : fib(n - 1) + fib(n - 2));
    export const compute = () => fib(22);
    export function ask() { let n = 0; for (let i = 1; i <= ${USES}; i++) n = add(n, i); return n; }
    export const tick = () => 1;`,
};
const WORK = { compute: 'computes', ask: 'calls the host', tick: 'is called' };

/** One plugin serves both runners, since two instances differ by more than a profile costs. */
async function runners(format, name) {
  const loader = createLoader({ functions: { add: (a, b) => a + b } });
  const plugin = loader.getPluginByBundle(await loader.loadPluginNow(writeBundle('profiled', format, SOURCES[format])));
  let stop;
  return {
    plugbay() {
      stop ??= plugin.profile();
      return plugin.callFunction(name);
    },
    'not profiled'() {
      stop?.();
      stop = undefined;
      return plugin.callFunction(name);
    },
  };
}

export const PROFILE_RACES = Object.entries({ Lua: 'lua', JS: 'js' }).flatMap(([language, format]) =>
  Object.entries(WORK).map(([name, words]) => ({
    name: `${language} ${words}, profiled`,
    target: 1 / 1.1,
    per: name === 'ask' ? USES : 1,
    rounds: 61,
    runners: () => runners(format, name),
  })),
);
