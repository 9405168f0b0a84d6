import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { temporaryFolder, writeFiles } from './host.js';
import { needsOwnProcess, runInProcess } from './in-process.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const COMMAND = `${ROOT}dist/cli.js`;

/** Node reads extra certificates as it starts, which can take longer than the command. Tests need none. */
export const environment = (more) => ({ ...process.env, NODE_EXTRA_CA_CERTS: '', ...more });

/** Node's flags for a program whose own time limits must hold on a machine that stalls. */
export const STEADY_CLOCK = ['--import', new URL('steady-process.mjs', import.meta.url).href];

/** Starts a program, which is ended with the test. `stdout` and `stderr` grow as it writes. */
export function start(program, args, { cwd, env } = {}) {
  const child = spawn(program, args, { cwd, env: environment(env) });
  const running = { child, stdout: '', stderr: '', ended: once(child, 'close').then(([code]) => code) };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => {
      running[name] += text;
    });
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await running.ended;
  });
  return running;
}

export async function finish(running) {
  const code = await running.ended;
  return { code, stdout: running.stdout, stderr: running.stderr };
}

/**
 * A folder with `files` in it, and the command run there. `plugbay` and `json` run it in this process where they can.
 * `begin` always starts the real program, for tests of signals, pipes and the like.
 */
export function workspace(files = {}, env = {}) {
  const folder = writeFiles(temporaryFolder(), files);
  const begin = (...args) => start(process.execPath, [COMMAND, ...args], { cwd: folder, env });
  const place = { cwd: folder, env };
  const plugbay = (...args) => (needsOwnProcess(args, place) ? finish(begin(...args)) : runInProcess(args, place));
  async function json(...args) {
    const { code, stdout } = await plugbay(...args, '--json');
    return { code, ...JSON.parse(stdout) };
  }
  return { folder, begin, plugbay, json, write: (more) => writeFiles(folder, more) };
}

export const pathTo = (program) =>
  process.env.PATH.split(delimiter)
    .map((folder) => join(folder, program))
    .find((path) => existsSync(path));

/** Whether tests that need these programs are skipped. Under CI they never are, so they fail without them. */
export function lacks(...programs) {
  const missing = programs.filter((program) => !pathTo(program));
  if (missing.length === 0 || process.env.CI) return false;
  process.stderr.write(`Skipping the tests that need ${missing.join(' and ')}: not installed.\n`);
  return true;
}
