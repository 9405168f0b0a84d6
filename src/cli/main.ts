import { PluginError } from '../index.js';
import { fail, runCommand } from './command.js';
import type { Exit } from './exit.js';
import { Terminal } from './terminal.js';

const terminal = new Terminal();
// A reader such as `head` may leave early. The exit code is still the command's own.
process.stdout.on('error', () => {});

/** Whatever a native plugin or a host module has left running does not keep the command alive. */
async function end(exit: Exit): Promise<never> {
  await terminal.flush();
  return process.exit(exit);
}

// Only a native plugin or the host module can do either of these.
process.on('uncaughtException', (thrown) => {
  const ours = new URL('.', import.meta.url).href;
  const frames = String(thrown?.stack)
    .split('\n')
    .filter((line) => /^\s+at .*:\d+\)?$/.test(line) && !line.includes('node:') && !line.includes(ours));
  const guestStack = frames.map((frame) => frame.trim().replace(/\?plugbay=[\w-]+/, '')).join('\n');
  const message = `native code threw outside any call: ${thrown?.message ?? thrown}. Catch it where it is thrown.`;
  const exit = fail(terminal, new PluginError('SCRIPT_ERROR', message, { guestStack }));
  if (!process.argv.includes('--watch')) void end(exit);
});
process.once('beforeExit', () => {
  const message = 'native code gave a promise that nothing can settle any more. Resolve or reject it.';
  void end(fail(terminal, new PluginError('TIMEOUT', message)));
});

await end(await runCommand(process.argv.slice(2), terminal));
