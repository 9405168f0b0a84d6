// Tells VS Code how to reach plugbay's debug adapter. The adapter is the project's own plugbay, so their versions match.
const { dirname, join } = require('node:path');
const vscode = require('vscode');

function findCommand(folder) {
  try {
    return join(dirname(require.resolve('plugbay/package.json', { paths: [folder] })), 'dist', 'cli.js');
  } catch {
    throw new Error(`plugbay is not installed in ${folder} or above it. Run "npm install plugbay" there.`);
  }
}

function createDebugAdapterDescriptor({ configuration, workspaceFolder }) {
  if (configuration.request === 'attach') return new vscode.DebugAdapterServer(configuration.port, '127.0.0.1');
  const cwd = workspaceFolder?.uri.fsPath ?? dirname(configuration.bundle);
  return new vscode.DebugAdapterExecutable('node', [findCommand(cwd), 'debug'], { cwd });
}

exports.activate = ({ subscriptions }) => {
  subscriptions.push(vscode.debug.registerDebugAdapterDescriptorFactory('plugbay', { createDebugAdapterDescriptor }));
};
