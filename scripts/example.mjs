// npm run example <name> [-- arguments]
import { readdirSync } from 'node:fs';

const examples = new URL('../examples/', import.meta.url);
const [name] = process.argv.splice(2, 1);
const names = readdirSync(examples);
if (names.includes(name)) await import(new URL(`${name}/host.mjs`, examples));
else {
  console.error(`Name an example, as in \`npm run example game\`. There are: ${names.join(', ')}.`);
  process.exitCode = 2;
}
