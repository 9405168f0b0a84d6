// Tells VS Code how to reach plugbay's debug adapter. The adapter is the project's own plugbay, so their versions match.
const { execFile } = require('node:child_process');
const { dirname, join } = require('node:path');
const { promisify } = require('node:util');
const vscode = require('vscode');

function findCommand(folder) {
  try {
    return join(dirname(require.resolve('plugbay/package.json', { paths: [folder] })), 'dist', 'cli.js');
  } catch {
    throw new Error(`plugbay is not installed in ${folder} or above it. Run "npm install plugbay" there.`);
  }
}

// Given the bare command `node`, VS Code loads the program with require() in its own runtime, which cannot run plugbay's.
async function findNode(cwd) {
  try {
    const { stdout } = await promisify(execFile)('node', ['--print', 'process.execPath'], { cwd });
    return stdout.trim();
  } catch {
    throw new Error('plugbay needs Node.js. Put "node" on the PATH, and start VS Code again.');
  }
}

async function createDebugAdapterDescriptor({ configuration, workspaceFolder }) {
  if (configuration.request === 'attach') return new vscode.DebugAdapterServer(configuration.port, '127.0.0.1');
  const cwd = workspaceFolder?.uri.fsPath ?? dirname(configuration.bundle);
  return new vscode.DebugAdapterExecutable(await findNode(cwd), [findCommand(cwd), 'debug'], { cwd });
}

exports.activate = ({ subscriptions }) => {
  subscriptions.push(vscode.debug.registerDebugAdapterDescriptorFactory('plugbay', { createDebugAdapterDescriptor }));
};
