// The command, apart from what only a process of its own may do. Tests run it in theirs.
import { CommanderError } from 'commander';
import { PluginError } from '../index.js';
import { Exit, exitFor, UsageError } from './exit.js';
import { type Problem, problemIn, showProblem } from './problems.js';
import { createProgram } from './program.js';
import { Terminal } from './terminal.js';

/** `args` are the words after `plugbay`. */
export async function runCommand(args: readonly string[], terminal = new Terminal()): Promise<Exit> {
  terminal.isJson = args.includes('--json');
  if (terminal.isJson) terminal.keepStdout();
  let exit: Exit = Exit.ok;
  const program = createProgram(terminal, (code) => {
    exit = code;
  });
  try {
    await program.parseAsync(args, { from: 'user' });
    return exit;
  } catch (error) {
    return fail(terminal, error);
  }
}

/** Reports what ended the command, and gives the exit code for it. */
export function fail(terminal: Terminal, thrown: unknown): Exit {
  if (thrown instanceof CommanderError) {
    if (thrown.exitCode === 0) return Exit.ok;
    terminal.report({ ok: false, error: { code: 'USAGE', message: thrown.message.replace(/^error: /, '') } }, []);
    return Exit.usage;
  }
  const { syscall, code = '', message = String(thrown), stack } = (thrown ?? {}) as NodeJS.ErrnoException;
  const remedy = /^E(NOSPC|DQUOT|FBIG)$/.test(code) ? 'Make room on the disk' : 'Check the path, and your rights to it';
  const error = syscall ? new UsageError(`${message}. ${remedy}.`) : thrown;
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
