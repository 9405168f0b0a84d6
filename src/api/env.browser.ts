import { needsNode } from '../contract/needs-node.browser.js';

export function readEnv(_name: string, _allow: unknown): string | undefined {
  return needsNode('api.env', 'Take the value as a setting, from api.config.');
}
