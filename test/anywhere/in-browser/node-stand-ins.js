// What the conformance suite imports from Node. The cases that need a folder fail with `needsFolder`.
function spelled(value) {
  if (typeof value !== 'object' || value === null) return [typeof value, Object.is(value, -0) ? '-0' : String(value)];
  if (value instanceof Date) return ['date', value.getTime()];
  const members =
    Symbol.iterator in value ? Array.from(value) : Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1));
  return [Object.prototype.toString.call(value), members.map(spelled)];
}

function check(holds, ...values) {
  if (!holds) throw new Error(`A check failed, with ${JSON.stringify(values.map(spelled)).slice(0, 500)}`);
}

export default {
  ok: (value) => check(value, value),
  fail: (message) => check(false, message),
  equal: (a, b) => check(Object.is(a, b), a, b),
  deepEqual: (a, b) => check(JSON.stringify(spelled(a)) === JSON.stringify(spelled(b)), a, b),
  match: (text, pattern) => check(pattern.test(text), text),
};

export const setImmediate = () => new Promise((turned) => setTimeout(turned));

function needsFolder() {
  throw new Error('needs a folder');
}

export {
  needsFolder as mkdirSync,
  needsFolder as mkdtempSync,
  needsFolder as rmSync,
  needsFolder as writeFileSync,
  needsFolder as tmpdir,
  needsFolder as dirname,
  needsFolder as join,
};
