import { type LoadContext, PluginError } from '../../../src/index.js';
import type { DiskAnswer } from '../../../src/sandbox/disk.js';

/** WASI's numbers, by the names that systems give them. */
export const Errno = {
  ok: 0,
  EACCES: 2,
  EBADF: 8,
  EBUSY: 10,
  EDQUOT: 19,
  EEXIST: 20,
  EINVAL: 28,
  EIO: 29,
  EISDIR: 31,
  ELOOP: 32,
  EMFILE: 33,
  ENAMETOOLONG: 37,
  ENOENT: 44,
  ENOSPC: 51,
  ENOSYS: 52,
  ENOTDIR: 54,
  ENOTEMPTY: 55,
  ENOTSUP: 58,
  EPERM: 63,
  EROFS: 69,
  ESPIPE: 70,
  EXDEV: 75,
  ENOTCAPABLE: 76,
} as const;

const BY_CODE: Partial<Record<PluginError['code'], number>> = {
  PERMISSION_DENIED: Errno.EACCES,
  LIMIT_EXCEEDED: Errno.ENOSPC,
  NOT_FOUND: Errno.ENOENT,
};

/** Ends a WASI call with an error number. */
export class WasiError {
  readonly errno: number;

  constructor(errno: number) {
    this.errno = errno;
  }
}

export function valueOrErrno<T>(answer: DiskAnswer<T>): T {
  if ('code' in answer) throw new WasiError(Errno[answer.code as keyof typeof Errno] ?? Errno.EIO);
  return answer.value;
}

/** The module only gets a number, so the reason for a refusal goes to the log. */
export function attempt<T>(log: LoadContext['api']['log'] | undefined, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof PluginError) || error.code === 'NOT_LOADED') throw error;
    log?.warn(error.message);
    throw new WasiError(BY_CODE[error.code] ?? Errno.EINVAL);
  }
}

/** Gives `undefined` if `work` ends with an error number. */
export function unlessRefused<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof WasiError) return undefined;
    throw error;
  }
}
