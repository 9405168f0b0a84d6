import { existsSync, readFileSync } from 'node:fs';
import Module from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  type ClassOptions,
  defineEvent,
  type EventDefinition,
  type LoaderContext,
  type LoaderOptions,
  type Manager,
  PluginError,
  type Request,
  type Signature,
  SimpleLoader,
} from '../index.js';
import { builtInManagers } from '../testing/built-in-managers.js';
import { UsageError } from './exit.js';
import { suggestPath } from './targets.js';

/** What a host module registers. It runs once, however many loaders a command makes. */
export class Host {
  readonly managers = builtInManagers();
  readonly functions: { name: string; fn: (...args: never[]) => unknown; signature: Signature }[] = [];
  readonly requests: Request[] = [];
  readonly events: EventDefinition[] = [];
  readonly points: ({ name: string } & Parameters<LoaderContext['registerExtensionPoint']>[1])[] = [];
  readonly namespaces: { name: string; description: string | undefined }[] = [];
  readonly values: { name: string; value: unknown }[] = [];
  readonly classes: { Class: Parameters<LoaderContext['registerClass']>[0]; options: ClassOptions<never> }[] = [];
  options: LoaderOptions = {};
  /** The module's export of that name, which only `plugbay types` reads. */
  declarations: unknown;

  /** Without a path, it is a host that offers and asks nothing. */
  static async load(path: string | undefined): Promise<Host> {
    const host = new Host();
    if (path === undefined) return host;
    if (!existsSync(path))
      throw new UsageError(
        `There is no host module at ${resolve(path)}. Check the path after --host.${suggestPath(path)}`,
      );
    try {
      if (mayNeedTypeScript(path)) await allowTypeScript();
      const { default: setUp, options = {}, declarations } = await import(pathToFileURL(resolve(path)).href);
      if (typeof setUp !== 'function') throw new Error('its default export is not a function');
      host.options = options;
      host.declarations = declarations;
      await setUp(host.#recorder());
      host.createLoader({}, (manager) => manager);
    } catch (error) {
      throw new UsageError(
        `The host module ${path} cannot be used: ${String((error as Error)?.message ?? error).replace(/\.$/, '')}. ` +
          'It should be JavaScript or TypeScript with `export default (ctx) => { ctx.registerFunction(…) }`.',
      );
    }
    return host;
  }

  /** `adapt` gives what stands for each manager in this loader. */
  createLoader(options: LoaderOptions, adapt: (manager: Manager) => Manager): SimpleLoader {
    const loader = new SimpleLoader({ ...this.options, ...options });
    loader.context((context) => {
      for (const manager of this.managers.values()) context.registerManager(adapt(manager));
      for (const { name, ...options } of this.namespaces) context.registerNamespace(name, options);
      for (const { Class, options } of this.classes) context.registerClass(Class, options as ClassOptions<object>);
      for (const { name, value } of this.values) context.registerValue(name, value);
      for (const { name, fn, signature } of this.functions) context.registerFunction(name, fn as () => void, signature);
      for (const request of this.requests) context.registerRequest(request);
      for (const event of this.events) context.registerEvent(event);
      for (const { name, ...options } of this.points) context.registerExtensionPoint(name, options);
    });
    return loader;
  }

  #recorder(): LoaderContext {
    return {
      registerManager: (manager) => void this.managers.set(manager?.format, manager),
      registerFunction: (name, fn, signature) => void this.functions.push({ name, fn, signature: signature ?? {} }),
      registerNamespace: (name, options) => void this.namespaces.push({ description: undefined, ...options, name }),
      registerValue: (name, value) => void this.values.push({ name, value }),
      registerClass: (Class, options) =>
        void this.classes.push({ Class, options: (options ?? {}) as ClassOptions<never> }),
      registerRequest: (request, signature) =>
        void this.requests.push(
          typeof request === 'string'
            ? { name: request, signature: signature ?? {} }
            : { name: request.name, signature: signature ?? request.signature },
        ),
      registerEvent: (event, options) => {
        const definition =
          typeof event === 'object' ? defineEvent(event.name, options ?? event.options) : defineEvent(event, options);
        this.events.push(definition);
        return definition;
      },
      registerExtensionPoint: (name, options) => {
        this.points.push({ ...options, name });
        return { name };
      },
    };
  }
}

/** Hooks slow every later import, so a host module that names no TypeScript file goes without. Bun and Deno need none. */
function mayNeedTypeScript(path: string): boolean {
  if (process.versions.bun || process.versions.deno) return false;
  return /\.m?ts$/.test(path) || /\.m?ts["']/.test(readFileSync(path, 'utf8'));
}

/** Where Node strips types itself, it still refuses enums, and does not find `./util.ts` by the name `./util.js`. */
async function allowTypeScript(): Promise<void> {
  const hooks = new URL('typescript-hooks.js', import.meta.url);
  const { registerHooks } = Module as { registerHooks?: (hooks: object) => void };
  if (registerHooks) registerHooks(await import(hooks.href));
  else Module.register(hooks);
}

/** Whether running a manager's plugins takes `--trust`, whatever a host module trusts. */
export function isNative({ format }: { format: string }): boolean {
  return format === 'node';
}

/** Stands for a native manager, and runs nothing. */
export function untrusted({ format }: Manager): Manager {
  const refuse = (): never => {
    const message = 'it is native code, which can do all that you can. Pass --trust to run it.';
    throw new PluginError('PERMISSION_DENIED', message, { cause: new UsageError(message) });
  };
  return { format, prepare: refuse, worker: refuse, loadPlugin: refuse };
}

export function readKeyFile(path: string): Uint8Array {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new UsageError(
      `The key ${path} cannot be read (${(error as NodeJS.ErrnoException).code}). Check the path, or make a key with \`plugbay keygen\`.`,
    );
  }
}

export function readPublicKey(path: string): Uint8Array {
  const key = readKeyFile(path);
  try {
    new SimpleLoader({ trustedKeys: [key] });
    return key;
  } catch (error) {
    throw new UsageError(
      (error as Error).message.replace('trustedKeys[0]', () => path).replace('the contents of ', ''),
    );
  }
}
