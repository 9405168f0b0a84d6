import { messageOf, PluginError } from '../../contract/errors.js';
import { assetUrl } from '../../platform/package.js';
import { startChild } from '../../platform/process/child.js';
import { deserialize, serialize } from '../../platform/process/serialize.js';
import type { Ending } from '../../platform/process/spawned.js';
import { exitError, unreadableError } from '../errors.js';
import { Inbox, toFrame } from '../frames.js';
import type { WorkerKind, WorkerStart } from '../transport.js';

/** What a child reads first. */
export interface ProcessStart {
  readonly start: WorkerStart;
  readonly memoryMb: number;
}

/** On Windows, a process that crashed has an exit code from here up. */
const FIRST_WINDOWS_FAULT = 0x8000_0000;

function errorFor({ code, signal, isOutOfMemory, failure }: Ending, memoryMb: number): PluginError {
  if (failure) {
    const message = `its process could not be run: ${failure}. Check the system's limits on processes and open files, and load it again.`;
    return new PluginError('CRASHED', message);
  }
  if (isOutOfMemory) {
    const message =
      memoryMb === Infinity
        ? 'its process ran out of memory. Look for data that grows without end.'
        : `its process grew by more than ${memoryMb} MB. Look for data that grows without end, or raise limits.memoryMb.`;
    return new PluginError('OUT_OF_MEMORY', message);
  }
  if (signal === 'SIGKILL' || signal === 'SIGTERM') {
    const message = `its process was ended by ${signal}, from another program or from a system that is short of memory. Reload the plugin.`;
    return new PluginError('CRASHED', message);
  }
  if (code === undefined) {
    const message =
      'its process ended during a callback. Look for process.exit or a fault in native code, and reload it.';
    return new PluginError('CRASHED', message);
  }
  if (!signal && (code as number) < FIRST_WINDOWS_FAULT) return exitError('process', code as number);
  const message = `its process crashed with ${signal ?? `code 0x${code?.toString(16)}`}. Look for a fault in its native code, and reload it.`;
  return new PluginError('CRASHED', message);
}

function startFrame(first: ProcessStart): Uint8Array {
  try {
    const body = serialize(first);
    // V8 leaves a compiled module out without a word, which shows only when the rest is read.
    deserialize(body);
    return toFrame(body);
  } catch (cause) {
    const message = `the data from its manager's worker method cannot be sent to a process (${messageOf(cause)}). When the method is given isolation 'process', leave compiled modules and shared memory out.`;
    throw new PluginError('BAD_CONFIG', message, { cause });
  }
}

/** A worker that is a child process. */
export const PROCESS: WorkerKind = {
  noun: 'process',
  enforces: ['time', 'memory'],
  sharesMemory: false,

  start(start, memoryMb, listener) {
    const [id, version, format] = start.bundle;
    const first = startFrame({ start, memoryMb });
    const inbox: Inbox = new Inbox({
      decode: deserialize,
      read: (ms) => child.read(ms),
      message: listener.message,
      unreadable: (cause) => listener.died(unreadableError('process', cause)),
    });
    const child = startChild(assetUrl('process.js'), `${id}-v${version}.${format}`, memoryMb !== Infinity, {
      data: (bytes) => inbox.add(bytes),
      ended: (ending) => listener.died(errorFor(ending, memoryMb)),
    });
    child.write('urgent', first);
    return {
      send: (message, isUrgent) => child.write(isUrgent ? 'urgent' : 'normal', toFrame(serialize(message))),
      receive: (ms) => inbox.receive(ms),
      terminate() {
        inbox.close();
        return child.kill();
      },
    };
  },
};
