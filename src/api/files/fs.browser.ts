import type { PluginApi } from '../../contract/api.js';
import type { Disk } from '../../contract/disk.js';
import { needsNode } from '../../contract/needs-node.browser.js';

export function createFs(_owner: unknown): { fs: PluginApi['fs']; disk: Disk } {
  const refuse = (): never =>
    needsNode(
      'api.fs',
      "Keep state with onSave, read the bundle's own files with api.readFile, or ask the host for a function that stores data.",
    );
  const both = { list: refuse, remove: refuse, rename: refuse };
  return {
    fs: Object.freeze({ ...both, read: refuse, readText: refuse, write: refuse }),
    disk: { ...both, stat: refuse, makeFile: refuse, makeFolder: refuse },
  };
}
