// program/ is written against version 0.1.0, and stands for its users. If it fails, mend the package and not the program.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { finish, ROOT, start } from '../support/command.js';
import { temporaryFolder } from '../support/host.js';
import * as host from './program/host.js';
import * as kits from './program/kits.js';
import * as managers from './program/managers.js';

const HERE = join(ROOT, 'test/released');

test.each(Object.entries({ ...host, ...kits, ...managers }))('%s', (_, part) => part(temporaryFolder()));

test('compiles against the built package', async () => {
  const tsc = start(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), '--project', HERE]);
  expect(await finish(tsc)).toEqual({ code: 0, stdout: '', stderr: '' });
});

// The compiler refuses an import that is not used.
test('imports every value and type of the release', () => {
  const RELEASED = `API_OPERATIONS Bridge Bundle BundleFiles Call CallOptions ConformanceOptions ConformanceSources ErrorCode
    FunctionType Guest HandlerOptions HostErrors InstallResult JsManager Limits LoadContext LoadResult LoaderContext LoaderEvents
    LoaderOptions LogRecord LuaManager Manager Manifest MemoryBundle MeteredModule NodeManager Operation Plugin PluginApi
    PluginError PluginInstance PluginOptions Request Sandbox Signature SimpleLoader Snapshot SourceOptions TestOptions
    TestedPlugin Type Value ValueWalk WasmManager WorkerSetup compileMetered conformanceSuite createHandler defineRequest
    findMainFile installFromConfig isPromise loadFromConfig makeBundle nativeFunction openApi packBundle parseBundleName
    plainType pushBundle readBundleFiles registerRoutes runBounded setKey stateNotes testPlugin unpackBundle`;
  const source = readdirSync(join(HERE, 'program')).map((name) => readFileSync(join(HERE, 'program', name), 'utf8'));
  const imported = [...source.join('').matchAll(/import (?:type )?\{([^}]*)\} from 'plugbay/g)].flatMap(([, names]) =>
    names.match(/\b(?!type\b)\w+/g),
  );
  expect([...new Set(imported)].sort()).toEqual(RELEASED.split(/\s+/));
});
