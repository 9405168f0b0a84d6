import { Guest, type Sandbox } from '../../../src/sandbox/index.js';
import { Tm, writeTm } from '../../shared/calendar.js';
import { guardImports } from '../../shared/guard-imports.js';
import type { LuaHost } from '../engine/engine.js';
import { localDate, strftime, utcDate } from '../library/strftime.js';

/** Thrown for a `longjmp` that cannot return through its frames, and caught where `setjmp` was called. Not an Error, which would cost a stack trace. */
export const LONG_JUMP = Symbol('longjmp');

/** The instance that is calling. */
export interface Importer extends Sandbox<unknown> {
  readonly host: LuaHost;
  lastDateWasUtc: boolean;
  runProtected(pointer: number, L: number, data: number): void;
  growHeap(size: number): boolean;
}

const ENOSYS = 52;
const STDERR = 2;
const MAX_PIECES = 16;
const TM_WORDS = 10;
const SYSTEM_CALLS = ['openat', 'fcntl64', 'ioctl', 'dup3', 'unlinkat', 'rmdir', 'renameat', 'readlinkat'];

function tmAt(lua: Importer, pointer: number): Int32Array {
  return lua.words.subarray(pointer >>> 2, (pointer >>> 2) + TM_WORDS);
}

function breakDown(wantsLocal: boolean): (lua: Importer, seconds: bigint, pointer: number) => void {
  return (lua, seconds, pointer) => {
    const local = wantsLocal && !lua.seeded;
    lua.lastDateWasUtc = !local;
    writeTm(lua.words, pointer, new Date(Number(seconds) * 1000), local);
  };
}

function aborted(): never {
  throw new Error('Lua aborted');
}

/** All that the binary can ask for. There is no file system, process or environment behind any of it. */
export const IMPORTS: WebAssembly.Imports = {
  env: {
    invoke_vii: (fn: number, L: number, data: number): void => (Guest.current as Importer).runProtected(fn, L, data),
    _emscripten_throw_longjmp(): never {
      throw LONG_JUMP;
    },
    ...guardImports<Importer>({
      ...Object.fromEntries(SYSTEM_CALLS.map((name) => [`__syscall_${name}`, () => -ENOSYS])),
      abort: aborted,
      exit: aborted,
      system: () => -ENOSYS,
      emscripten_resize_heap: (lua, size: number) => Number(lua.growHeap(size >>> 0)),
      emscripten_date_now: (lua) => lua.now(),
      _emscripten_get_now_is_monotonic: () => 1,
      _tzset_js: () => {},
      _gmtime_js: breakDown(false),
      _localtime_js: breakDown(true),
      _mktime_js(lua, pointer: number): bigint {
        const date = (lua.seeded ? utcDate : localDate)(tmAt(lua, pointer));
        if (Number.isNaN(date.getTime())) return -1n;
        writeTm(lua.words, pointer, date, !lua.seeded);
        return BigInt(Math.floor(date.getTime() / 1000));
      },
      strftime(lua, out: number, room: number, format: number, pointer: number): number {
        const tm = tmAt(lua, pointer).slice();
        if (lua.lastDateWasUtc) tm[Tm.offset] = 0;
        const text = strftime(lua.cString(format, 16), tm, lua.lastDateWasUtc);
        return text.length < room ? lua.bytes.write(`${text}\0`, out, 'latin1') - 1 : 0;
      },
    }),
  },
  wasi_snapshot_preview1: guardImports<Importer>({
    fd_read: () => ENOSYS,
    fd_seek: () => ENOSYS,
    fd_close: () => 0,
    environ_get: () => 0,
    environ_sizes_get(lua, count: number, size: number): number {
      lua.words[count >>> 2] = lua.words[size >>> 2] = 0;
      return 0;
    },
    fd_write(lua, descriptor: number, pieces: number, count: number, written: number): number {
      let total = 0;
      for (let index = 0; index < Math.min(count, MAX_PIECES); index++) {
        const [start, length] = lua.words.subarray((pieces >>> 2) + index * 2);
        lua.host.write(descriptor === STDERR, lua.bytes.subarray(start, start + length));
        total += length;
      }
      lua.words[written >>> 2] = total;
      return 0;
    },
  }),
};
