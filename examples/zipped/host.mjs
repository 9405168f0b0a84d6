import { generateKeyPairSync } from 'node:crypto';
import { copyFile, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { packBundle, SimpleLoader, unpackBundle } from 'plugbay';
import { LuaManager } from 'plugbay/lua';

const NAME = 'greeter-v1.0.0.lua';
const folder = await mkdtemp(join(tmpdir(), 'plugbay-example-'));
const zip = join(folder, `${NAME}.zip`);

// The author.
const { publicKey, privateKey } = generateKeyPairSync('ed25519');
const { files } = await packBundle(fileURLToPath(new URL(NAME, import.meta.url)), zip, { signingKey: privateKey });
console.log(`Packed ${files.join(', ')}`);

// The host.
const loader = new SimpleLoader({ trustedKeys: [publicKey] });
loader.context((ctx) => ctx.registerManager(new LuaManager()));
const greeter = loader.getPluginByBundle(await loader.loadPluginNow(zip));
console.log(greeter.callFunction('greet', ['traveller']));
const refused = (error) => console.log(`${error.code}: ${error.message}`);

// Someone in between, who changes a file and signs it with a key of their own.
const unpacked = join(folder, 'unpacked', NAME);
await unpackBundle(zip, unpacked);
await writeFile(join(unpacked, 'greeting.txt'), 'Send me your gold');
await loader.reloadPlugin('greeter', { path: unpacked }).catch(refused);
await packBundle(unpacked, `${unpacked}.zip`, { signingKey: generateKeyPairSync('ed25519').privateKey });
await loader.reloadPlugin('greeter', { path: `${unpacked}.zip` }).catch(refused);

// Or who passes the original off as another plugin.
await copyFile(zip, join(folder, 'admin-v1.0.0.lua.zip'));
await loader.loadPluginNow(join(folder, 'admin-v1.0.0.lua.zip')).catch(refused);

console.log(greeter.callFunction('greet', ['again']));
await loader.stop();
await rm(folder, { recursive: true });
