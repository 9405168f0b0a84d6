import { PluginError } from 'plugbay';

const TOKEN = /#.*|"(?:[^"\\\n]|\\.)*"|\S+/g;
const CLOSERS = [';', 'else', 'then', 'until'];
const MAX_NESTING = 50;

export function scriptError(file, line, problem) {
  return new PluginError('SCRIPT_ERROR', `${file}:${line}: ${problem}`, { guestStack: `${file}:${line}` });
}

/** Gives the top-level steps, and each function's. A step is a token, with the steps inside it if it is `if` or `begin`. */
export function parse(source, file) {
  const tokens = source
    .split('\n')
    .flatMap((text, index) => Array.from(text.matchAll(TOKEN), ([word]) => ({ word, line: index + 1 })))
    .filter(({ word }) => !word.startsWith('#'));
  const functions = new Map();
  let at = 0;

  /** Reads up to and past one of `ends`; with none, to the end of the file. */
  function block(opener, ends, depth) {
    if (depth > MAX_NESTING) throw scriptError(file, opener.line, 'blocks are nested too deeply');
    const steps = [];
    const inner = (token, ...closers) => block(token, closers, depth + 1);
    for (let token = tokens[at++]; !ends.includes(token?.word); token = tokens[at++]) {
      if (!token && ends.length === 0) break;
      if (!token) throw scriptError(file, opener.line, `${opener.word} has no ${ends.at(-1)}`);
      if (CLOSERS.includes(token.word)) throw scriptError(file, token.line, `${token.word} closes nothing`);
      if (token.word === ':') functions.set(tokens[at++]?.word, inner(token, ';'));
      else if (token.word === 'begin') steps.push({ ...token, body: inner(token, 'until') });
      else if (token.word !== 'if') steps.push(token);
      else
        steps.push({
          ...token,
          body: inner(token, 'else', 'then'),
          otherwise: tokens[at - 1].word === 'else' ? inner(token, 'then') : [],
        });
    }
    return steps;
  }

  return { steps: block(undefined, [], 0), functions };
}
