// Runs the built command in the test's own process, which saves the start of Node and of the engines.
import { Console } from 'node:console';
import { existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { Writable } from 'node:stream';

/** The text that each host module had when this process imported it. Node imports a file only once. */
const importedHosts = new Map();
/** A process has one working folder and one standard output, so it can run one command at a time. */
let isRunning = false;

function hostOf(args, cwd) {
  const path = args.includes('--host') && resolve(cwd, args[args.indexOf('--host') + 1] ?? '');
  return path && /\.\w+$/.test(path) && existsSync(path) ? { path, text: readFileSync(path, 'utf8') } : undefined;
}

/** Whether the command would behave differently in this process, or leave something behind in it. */
export function needsOwnProcess(args, { cwd, env }) {
  const host = hostOf(args, cwd);
  const installsHooks = host && /\.m?ts["']/.test(`${host.path}' ${host.text}`);
  const hasChanged = host && (importedHosts.get(host.path) ?? host.text) !== host.text;
  const configuresNode = Object.keys(env).some((name) => name.startsWith('NODE_'));
  return isRunning || args.includes('--trust') || configuresNode || installsHooks || hasChanged;
}

/** Sets properties of `target`, and gives the function that puts the old ones back. */
function replace(target, values) {
  const before = Object.keys(values).map((name) => [name, Object.getOwnPropertyDescriptor(target, name)]);
  Object.assign(target, values);
  return () => {
    for (const [name, descriptor] of before) {
      if (descriptor) target[name] = descriptor.value;
      else delete target[name];
    }
  };
}

function recorder() {
  const chunks = [];
  const stream = new Writable({
    write(chunk, _, done) {
      chunks.push(chunk);
      done();
    },
  });
  return { write: stream.write.bind(stream), text: () => Buffer.concat(chunks).toString() };
}

export async function runInProcess(args, { cwd, env }) {
  isRunning = true;
  const host = hostOf(args, cwd);
  if (host) importedHosts.set(host.path, host.text);
  const home = process.cwd();
  const stdout = recorder();
  const stderr = recorder();
  const undos = [
    replace(process.env, env),
    replace(process.stdout, { write: stdout.write }),
    replace(process.stderr, { write: stderr.write }),
    // Vitest's console does not write to these streams.
    replace(globalThis, { console: new Console(process.stdout, process.stderr) }),
  ];
  try {
    const { runCommand } = await import('../../dist/command.js');
    process.chdir(cwd);
    const code = await runCommand(args);
    return { code, stdout: stdout.text(), stderr: stderr.text() };
  } finally {
    process.chdir(home);
    for (const undo of undos) undo();
    isRunning = false;
  }
}
