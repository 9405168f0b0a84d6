import { Command } from 'commander';
import { PluginError, SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { z } from 'zod';

// A plugin's text goes to a terminal, so it may hold no control characters.
const line = z.string().regex(/^\P{C}{1,100}$/u);
const entry = z.object({
  name: z.string().regex(/^[a-z][a-z-]*$/),
  category: line,
  description: line,
  handler: z.string(),
});
const plain = (text) => text.replace(/[^\P{C}\n]/gu, '�');

const loader = new SimpleLoader();
loader.context((ctx) => {
  ctx.registerManager(new LuaManager());
  ctx.registerManager(new JsManager());
  ctx.registerExtensionPoint('commands', { type: entry });
  ctx.registerExtensionPoint('tools', { type: entry });
});
await loader.loadDirectory(new URL('plugins', import.meta.url));

const program = new Command('toolbox');
program
  .command('list')
  .description('List the commands and tools')
  .action(() => {
    const rows = [
      ...loader.extensions('commands').map((each) => ({ ...each, usage: each.item.name })),
      ...loader.extensions('tools').map((each) => ({ ...each, usage: `tool ${each.item.name}` })),
    ];
    for (const category of [...new Set(rows.map(({ item }) => item.category))].sort()) {
      console.log(category);
      for (const { plugin, item, usage } of rows.filter((row) => row.item.category === category))
        console.log(`  ${usage.padEnd(16)}${item.description} (${plugin.info.bundle.id})`);
    }
  });

const tools = program.command('tool').description('Run a tool on JSON');
// The first plugin to take a name keeps it.
const isFree = (parent, name) => !parent.commands.some((command) => command.name() === name);
for (const { plugin, item } of loader.extensions('commands')) {
  if (!isFree(program, item.name)) continue;
  program
    .command(`${item.name} [words...]`)
    .description(item.description)
    .action(async (words) => console.log(plain(String(await plugin.callFunctionAsync(item.handler, [words])))));
}
for (const { plugin, item } of loader.extensions('tools')) {
  if (!isFree(tools, item.name)) continue;
  tools
    .command(`${item.name} <json>`)
    .description(item.description)
    .action(async (json) =>
      console.log(plain(JSON.stringify(await plugin.callFunctionAsync(item.handler, [JSON.parse(json)])) ?? 'null')),
    );
}

try {
  await program.parseAsync(process.argv.length > 2 ? process.argv.slice(2) : ['list'], { from: 'user' });
} catch (error) {
  if (!(error instanceof PluginError || error instanceof SyntaxError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await loader.stop();
}
