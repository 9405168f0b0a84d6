import { createRequire } from 'node:module';
import { Command, InvalidArgumentError, Option } from 'commander';
import { keygen, pack, unpack, verify } from './commands/archives.js';
import { check } from './commands/check.js';
import { debug } from './commands/debug.js';
import { install, push, update } from './commands/distribution.js';
import { list } from './commands/list.js';
import { create, TEMPLATES } from './commands/new.js';
import { run } from './commands/run.js';
import { types } from './commands/types.js';
import type { Exit } from './exit.js';
import type { Terminal } from './terminal.js';

const collect = (value: string, earlier: readonly string[] = []): string[] => [...earlier, value];

function positive(text: string): number {
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('Give a number above 0.');
}

const HOST = ['--host <module>', "a module whose default export gets the loader's context"] as const;
const TRUST = ['--trust', 'let native Node bundles run, with all of your rights'] as const;
const WITH = [
  '--with <path>',
  'a bundle or folder to look in for dependencies, besides its own folder (repeatable)',
  collect,
] as const;

const GRANT = ['--grant <permission>', 'allow a permission that it asks for (repeatable)', collect] as const;
const SETTINGS = ['--settings <json>', 'its settings, as a JSON object'] as const;
const SIGN = ['--sign <key>', 'sign it with this private key'] as const;
const CONFIG = ['--config <file>', 'the list of plugins (default: plugins.toml)'] as const;
const CACHE = ['--cache-dir <folder>', "where downloads are kept (default: the platform's cache folder)"] as const;
const OFFLINE = ['--offline', 'use the cache alone'] as const;
const FROZEN = ['--frozen', 'refuse any difference from the lock file'] as const;

/** `finish` is given the exit code of the command that ran. */
export function createProgram(terminal: Terminal, finish: (exit: Exit) => void): Command {
  const program = new Command('plugbay')
    .description('Make, run, check, sign and publish plugbay plugins.')
    .version(createRequire(import.meta.url)('../package.json').version)
    .addHelpText('after', '\nExit codes: 0 done, 1 a plugin is at fault, 2 wrong usage, 3 a download or upload failed.')
    .showHelpAfterError('Add --help to see how it is used.')
    .exitOverride();

  function command<Args extends unknown[]>(
    usage: string,
    description: string,
    action: (terminal: Terminal, ...args: Args) => Exit | Promise<Exit>,
  ): Command {
    return program
      .command(usage)
      .description(description)
      .option('--json', 'report as JSON')
      .action(async (...args) => finish(await action(terminal, ...(args as Args))));
  }

  command('new <id>', 'start a plugin that prints a hello', create).addOption(
    new Option('--format <format>', 'its language').choices(Object.keys(TEMPLATES)).default('lua'),
  );
  command('run [paths...]', 'load bundles, or folders of them, and call a function of each', run)
    .option('--config [file]', 'also load the plugins that a file lists (default: plugins.toml)')
    .option('--call <name>', 'the function', 'main')
    .option('--args <json>', 'its arguments, as a JSON list')
    .option('--watch', 'reload and call again when a file changes')
    .option('--profile <file>', 'write a .cpuprofile of the call, and print where most time went')
    .option(...HOST)
    .option(...TRUST)
    .option(...WITH)
    .option(...GRANT)
    .option(...SETTINGS)
    .option('--key <file>', 'run only what this public key has signed (repeatable)', collect)
    .option('--timeout <ms>', 'the time limit for a call', positive)
    .option('--memory <mb>', 'the memory limit for a plugin', positive)
    .option(...CACHE)
    .option(...OFFLINE)
    .option(...FROZEN);
  command('debug', 'be the debug adapter for an editor, on standard input and output', debug);
  command('check <bundle>', 'report all that is wrong with a bundle, and the permissions it asks for', check)
    .option(...HOST)
    .option(...TRUST)
    .option(...WITH)
    .option(...GRANT)
    .option(...SETTINGS);
  command('list <folder>', 'show versions, order, dependencies, and what would not load', list)
    .addOption(new Option('--format <format>', 'how to show it').choices(['text', 'mermaid']).default('text'))
    .option(...HOST)
    .option(...TRUST);
  command('pack <folder>', 'write <folder>.zip, without litter and secrets', pack).option(...SIGN);
  command('unpack <zip> [folder]', 'unpack a zip, by default beside it', unpack);
  command('keygen <name>', 'write <name>.key and <name>.pub', keygen);
  command('verify <bundle>', "check a bundle's signature", verify).requiredOption(
    '--key <file>',
    'a public key to trust (repeatable)',
    collect,
  );
  command(
    'types [bundle]',
    "write plugbay.d.ts and plugbay.d.lua, for editors, from a host's module and a bundle",
    types,
  )
    .option(...HOST)
    .option('--out <folder>', 'where to write them', '.')
    .option('--no-globals', 'for native Node plugins, which have no globals');
  command('install', 'fetch the plugins that plugins.toml lists, and write plugins.lock', install)
    .option(...CONFIG)
    .option(...CACHE)
    .option(...OFFLINE)
    .option(...FROZEN);
  command('update [ids...]', 'fetch them afresh, whatever plugins.lock says', update)
    .option(...CONFIG)
    .option(...CACHE);
  command('push <bundle> <reference>', 'publish a bundle at oci://<host>/<repository>[:<tag>]', push).option(...SIGN);
  return program;
}
