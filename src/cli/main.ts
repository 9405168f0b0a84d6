import { Console } from 'node:console';
import { CommanderError } from 'commander';
import { PluginError } from '../index.js';
import { Exit, exitFor, UsageError } from './exit.js';
import { type Problem, problemIn, showProblem } from './problems.js';
import { createProgram } from './program.js';
import { Terminal } from './terminal.js';

const terminal = new Terminal();
terminal.isJson = process.argv.includes('--json');
// Host modules and native plugins print too.
if (terminal.isJson) globalThis.console = new Console(process.stderr) as typeof console;
// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) =>
  process.exit(error.code === 'EPIPE' ? Exit.ok : Exit.internal),
);

function fail(thrown: unknown): Exit {
  if (thrown instanceof CommanderError) {
    if (thrown.exitCode === 0) return Exit.ok;
    terminal.report({ ok: false, error: { code: 'USAGE', message: thrown.message.replace(/^error: /, '') } }, []);
    return Exit.usage;
  }
  const { syscall, message = String(thrown), stack } = (thrown ?? {}) as NodeJS.ErrnoException;
  const error = syscall ? new UsageError(`${message}. Check the path, and your rights to it.`) : thrown;
  let problem: Problem = {
    code: 'INTERNAL',
    message: `This is a bug in plugbay. Please report it.\n${stack ?? message}`,
  };
  if (error instanceof PluginError) problem = problemIn(error);
  else if (error instanceof UsageError) problem = { code: 'USAGE', message: error.message };
  if (terminal.isJson) terminal.report({ ok: false, error: problem }, []);
  else terminal.warn(...showProblem(problem));
  return exitFor([error]);
}

/** Whatever a native plugin or a host module has left running does not keep the command alive. */
async function end(exit: Exit): Promise<never> {
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
  return process.exit(exit);
}

// Only native code can throw outside any call.
process.on('uncaughtException', (thrown) => {
  const message = `native code threw outside any call: ${thrown?.message ?? thrown}. Catch it where it is thrown.`;
  void end(fail(new PluginError('SCRIPT_ERROR', message)));
});

let exit: Exit = Exit.ok;
await createProgram(terminal, (code) => {
  exit = code;
})
  .parseAsync()
  .catch((error) => {
    exit = fail(error);
  });
await end(exit);
