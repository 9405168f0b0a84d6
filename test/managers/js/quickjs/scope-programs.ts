// Makes programs that mix scopes, closures, jumps and throws. Each is the body of an async function that gives a text.

const MAX_DEPTH = 4;
/** Bounds what a program does, whatever its jumps are. */
const MAX_TURNS = 60;

function randomNumbers(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) >>> 0;
  return (count) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * count);
  };
}

export function scopeProgram(seed) {
  const below = randomNumbers(seed);
  const pick = (list) => list[below(list.length)];
  let names = 0;
  const newName = () => `v${names++}`;

  const sometimes = () => `tick() % ${2 + below(2)} === 0`;
  const withVariable = (place, name) => ({ ...place, variables: [...place.variables, name] });
  const capture = ({ variables }) => {
    const name = below(3) ? variables.at(-1) : pick(variables);
    return pick([`keep(() => ${name})`, `keep(() => ${name})`, `keep(() => [${name}, ${pick(variables)}])`]);
  };

  function jump(place) {
    const ways = ['throw tick()', 'fail()', 'return tick()', ...place.jumps, ...place.jumps];
    return `${below(5) ? `if (${sometimes()}) ` : ''}${pick(ways)};`;
  }

  function block(outer, first = '') {
    const name = newName();
    const place = { ...withVariable(outer, name), depth: outer.depth + 1 };
    const declaration = pick([
      `let ${name} = tick();`,
      `let ${name} = tick(); keep(() => ++${name});`,
      `const ${name} = tick();`,
      `const { ${name} = tick() } = {};`,
      `function ${name}f() { return ${name}; } const ${name} = tick(); keep(() => ${name}f());`,
      `class ${name}c { static #own = tick(); static read() { return ${name}c.#own; } } const ${name} = tick();
        keep(${name}c.read);`,
    ]);
    const statements = Array.from({ length: 1 + below(3) }, () => statement(place));
    return `{ ${first} ${declaration} ${capture(place)}; ${statements.join('\n')} }`;
  }

  function loop(outer) {
    const name = newName();
    const labels = Array.from({ length: below(3) }, newName);
    const jumps = ['break', 'continue', ...labels.flatMap((label) => [`break ${label}`, `continue ${label}`])];
    const place = { ...outer, jumps: [...outer.jumps, ...jumps] };
    const inner = withVariable(place, name);
    const body = (at) => block(at, `if (++turns > ${MAX_TURNS}) break; ${capture(at)};`);
    const kinds = [
      () => `for (let ${name} = 0; ${name} < 3; ${name}++) ${body(inner)}`,
      () => `for (let ${name} = 0; ${name}++ < 3; ) ${body(inner)}`,
      () => `for (let ${name} = 0; ; ) ${block(inner, `if (++turns > ${MAX_TURNS} || ++${name} > 3) break;`)}`,
      () =>
        `for (let ${name} = 0, ${name}f = ${capture(inner)}; ${capture(inner)}, ${name} < 3; ${capture(inner)}, ${name}++)
          ${body(inner)}`,
      () => `for (${pick(['let', 'const'])} ${name} of ${pick(['[1, 2, 3]', 'items()'])}) ${body(inner)}`,
      () => `for (const [${name}, ${name}f = ${capture(inner)}] of [[1], [2]]) ${body(inner)}`,
      () => `for (const ${name} in { a: 1, b: 2 }) ${body(inner)}`,
      () => `while (tick() % 7) ${body(place)}`,
      () => `do ${body(place)} while (tick() % 5);`,
      ...(place.isAsync
        ? [() => `for await (const ${name} of ${pick(['[1, 2]', 'slowItems()'])}) ${body(inner)}`]
        : []),
    ];
    return labels.map((label) => `${label}: `).join('') + pick(kinds)();
  }

  function attempt(place) {
    const name = newName();
    const caught = withVariable(place, name);
    const handler = pick([
      () => `catch ${block(place)}`,
      () => `catch (${name}) ${block(caught, `${capture(caught)};`)}`,
      () => `catch ({ ${name} = tick() }) ${block(caught, `${capture(caught)};`)}`,
    ]);
    const last = () => `finally ${block(place)}`;
    return `try ${block(place)} ${pick([handler, handler, last, () => `${handler()} ${last()}`])()}`;
  }

  function choice(outer) {
    const place = { ...outer, jumps: [...outer.jumps, 'break'] };
    const name = newName();
    const own = `let ${name} = tick(); keep(() => ${name}); ${jump(place)}`;
    return `switch (tick() % 3) { case 0: ${own} case 1: ${block(place)} default: ${jump(place)} }`;
  }

  function labelled(place) {
    const label = newName();
    return `${label}: ${block({ ...place, jumps: [...place.jumps, `break ${label}`] })}`;
  }

  function call(outer) {
    const body = (isAsync, isGenerator) => {
      const place = { ...outer, jumps: [], isAsync, isGenerator };
      return `{ ${loop(place)} }`;
    };
    const kinds = [
      () => `(() => ${body(false, false)})();`,
      () => `drive((function* () ${body(false, true)})());`,
      ...(outer.isAsync
        ? [
            () => `await (async () => ${body(true, false)})();`,
            () => `await driveAsync((async function* () ${body(true, true)})());`,
          ]
        : []),
    ];
    return pick(kinds)();
  }

  function statement(place) {
    const pauses = [...(place.isAsync ? ['await 0;'] : []), ...(place.isGenerator ? ['yield;', 'yield;'] : [])];
    const simple = [jump, jump, (at) => `${capture(at)};`, ...pauses.map((text) => () => text)];
    const branch = (at) => `if (${sometimes()}) ${block(at)} else ${block(at)}`;
    const nested = [block, branch, loop, loop, attempt, attempt, attempt, choice, labelled, call];
    return pick(place.depth >= MAX_DEPTH ? simple : [...simple, ...nested])(place);
  }

  const top = { variables: ['turns'], jumps: [], depth: 0, isAsync: true, isGenerator: false };
  return `'use strict';
    const kept = [];
    let ticks = 0;
    let turns = 0;
    const tick = () => ++ticks;
    const keep = (read) => kept.push(read);
    const fail = () => { throw tick(); };
    const note = (text) => keep(() => text);
    function* items() { try { yield 1; yield 2; } finally { note('closed'); } }
    async function* slowItems() { try { yield 1; yield 2; } finally { await 0; await 0; note('closed late'); } }
    const resume = (generator) => generator[['next', 'next', 'return', 'throw'][tick() % 4]](0);
    const drive = (generator) => { generator.next(); while (!resume(generator).done); };
    const driveAsync = async (generator) => { await generator.next(); while (!(await resume(generator)).done); };
    const run = async () => { for (let round = 0; round < 3; round++) try ${block({ ...top, jumps: ['continue'] })} catch (error) { note(error); } };
    note(await run());
    return kept.map((read) => read()).join();`;
}
