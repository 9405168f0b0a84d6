import { needsNode } from '../../contract/needs-node.browser.js';

export async function packBundle(): Promise<never> {
  return needsNode('packBundle', 'Run `plugbay pack` when you build the site, or load the files as { name, files }.');
}

export async function unpackBundle(): Promise<never> {
  return needsNode('unpackBundle', 'Read the files with readBundleFiles({ name, bytes }).');
}
