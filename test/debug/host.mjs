// A host on a thread of its own, since a stop blocks it. The test calls its methods by messages.
import { parentPort } from 'node:worker_threads';
import { SimpleLoader } from 'plugbay';
import { startDebugServer } from 'plugbay/debug';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { NodeManager } from 'plugbay/node';

class Entity {
  hp = 7;
}

const host = {
  async start(options, folder) {
    await host.server?.close();
    await host.loader?.stop();
    host.loader = new SimpleLoader({ log() {}, ...options });
    host.loader.context((context) => {
      for (const manager of [new LuaManager(), new JsManager(), new NodeManager({ trust: [folder] })])
        context.registerManager(manager);
      context.registerClass(Entity, { fields: { hp: 'i32' } });
      context.registerFunction('spawn', () => new Entity());
    });
    host.server = await startDebugServer(host.loader);
    return { port: host.server.port, token: host.server.token };
  },
  load: async (path) => void (await host.loader.loadPluginNow(path)),
  reload: async (id) => void (await host.loader.reloadPlugin(id)),
  call: (id, name, ...args) => host.loader.getPlugin(id).callFunctionAsync(name, args),
  checkpoint() {
    host.copy = host.loader.checkpoint();
    return host.copy.digest();
  },
  fuel: (id) => host.loader.getPlugin(id).stats().fuel,
  save: async () => (await host.loader.save()).bytes,
  restore: async (bytes) => (await host.loader.restore(bytes, { exact: true })).continued.length,
  rewind: () => void host.loader.rewind(host.copy),
};

parentPort.on('message', async ({ id, name, args }) => {
  try {
    parentPort.postMessage({ id, value: await host[name](...args) });
  } catch (error) {
    parentPort.postMessage({ id, value: { code: error.code, message: error.message } });
  }
});
