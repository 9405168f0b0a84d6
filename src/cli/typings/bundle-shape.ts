// What one bundle adds to the types: its settings, and the events of its own.
import { didYouMean } from '../../contract/text.js';
import { type BundleFiles, readBundleFiles } from '../../index.js';
import { luaTokens, scriptTokens } from '../checks/tokens.js';
import type { Host } from '../host.js';
import { createInspector } from '../inspect.js';
import { schemaShape } from './schema-shapes.js';
import type { Shape } from './shapes.js';

export interface BundleShape {
  /** Nothing if its manifest has no schema. */
  readonly config: Shape | undefined;
  /** The events that its code emits and the host has not registered. */
  readonly events: readonly string[];
}

/** Runs none of the bundle's code. */
export async function readBundleShape(path: string, host: Host): Promise<BundleShape> {
  const loader = createInspector(host, {}, () => {});
  try {
    const { config } = loader.getPluginByBundle(await loader.registerPlugin(path)).info.manifest;
    const registered = host.events.map(({ name }) => name);
    const emitted = await emittedEvents(await readBundleFiles(path));
    return {
      config: config && schemaShape({ type: 'object', ...config }, 'output'),
      // A name that is nearly a registered one is a slip, which the editor should show.
      events: [...emitted].filter((name) => !registered.includes(name) && !didYouMean(name, registered)).sort(),
    };
  } finally {
    await loader.stop();
  }
}

/** Finds each `emit("name"`. */
async function emittedEvents(files: BundleFiles): Promise<Set<string>> {
  const names = new Set<string>();
  for (const file of files.list().filter((each) => /\.(lua|[cm]?[jt]s)$/.test(each))) {
    const source = Buffer.from(files.read(file)).toString();
    if (!source.includes('emit')) continue;
    const tokens = file.endsWith('.lua') ? luaTokens(source) : await scriptTokens(source);
    for (const [index, { text }] of tokens.entries()) {
      const argument = tokens[index + (tokens[index + 1]?.text === '(' ? 2 : 1)]?.text;
      if (text === 'emit' && argument?.startsWith('"') && argument.length > 1) names.add(argument.slice(1));
    }
  }
  return names;
}
