// Changes a few instructions of one function in an engine's binary.
const CODE_SECTION = 10;
const HEADER_SIZE = 8;

function bodyOf(binary, index) {
  let at = HEADER_SIZE;
  const number = () => {
    let value = 0;
    for (let shift = 0; ; shift += 7) {
      value |= (binary[at] & 0x7f) << shift;
      if (binary[at++] < 0x80) return value;
    }
  };
  const sized = () => {
    const size = number();
    at += size;
    return binary.subarray(at - size, at);
  };
  while (binary[at++] !== CODE_SECTION) sized();
  // The section's size is skipped.
  number();
  const count = number();
  const bodies = Array.from({ length: count }, sized);
  return bodies[index - WebAssembly.Module.imports(new WebAssembly.Module(binary)).filter(isFunction).length];
}

const isFunction = ({ kind }) => kind === 'function';

/** Gives a function's index and its new body. `changes` are bytes to find, each followed by those to put there. */
export function edit(binary, index, ...changes) {
  let body = bodyOf(binary, index);
  for (let next = 0; next < changes.length; next += 2) {
    const [from, to] = changes.slice(next);
    const at = body.indexOf(Buffer.from(from));
    if (at < 0) throw new Error(`The engine's function ${index} has changed. Check its index, and the edit to it.`);
    body = Buffer.from([...body.subarray(0, at), ...to, ...body.subarray(at + from.length)]);
  }
  return [index, [...body]];
}
