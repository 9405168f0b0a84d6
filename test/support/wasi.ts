import { createHost } from './host.js';
import { watPlugin } from './wat.js';

export const WASM = { name: 'WebAssembly', format: 'wasm' };
export const ON_WORKER = { name: 'WebAssembly on a worker', format: 'wasm', isolation: 'worker' };
export const Open = { create: 1, folder: 2, exclusive: 4, truncate: 8 };
export const Right = {
  read: 2n,
  seek: 4n,
  tell: 32n,
  write: 64n,
  advise: 128n,
  allocate: 256n,
  list: 1n << 14n,
  setSizeByPath: 1n << 19n,
  setSize: 1n << 22n,
};
/** Also with the rights to set flags, to sync and to stat. */
const BASE_RIGHTS = Right.seek | Right.tell | Right.advise | Right.list | 8n | 16n | (1n << 21n);
export const Rights = {
  read: BASE_RIGHTS | Right.read,
  write: BASE_RIGHTS | Right.write | Right.allocate | Right.setSize,
};
export const SAVES = 3;

/** Each call's parameters: `i` is an i32 and `I` an i64. */
const CALLS = {
  path_open: 'iiiiiIIii',
  path_create_directory: 'iii',
  path_remove_directory: 'iii',
  path_unlink_file: 'iii',
  path_rename: 'iiiiii',
  path_filestat_get: 'iiiii',
  fd_filestat_get: 'ii',
  fd_filestat_set_size: 'iI',
  fd_fdstat_get: 'ii',
  fd_fdstat_set_flags: 'ii',
  fd_readdir: 'iiiIi',
  fd_read: 'iiii',
  fd_write: 'iiii',
  fd_pread: 'iiiIi',
  fd_pwrite: 'iiiIi',
  fd_seek: 'iIii',
  fd_tell: 'ii',
  fd_renumber: 'ii',
  fd_advise: 'iIIi',
  fd_allocate: 'iII',
  fd_fdstat_set_rights: 'iII',
  fd_prestat_dir_name: 'iii',
  fd_sync: 'i',
  fd_close: 'i',
  clock_time_get: 'iIi',
  poll_oneoff: 'iiii',
};
const typeOf = (letters) =>
  `(param ${[...letters].map((letter) => (letter === 'i' ? 'i32' : 'i64')).join(' ')}) (result i32)`;
const each = (write) =>
  Object.entries(CALLS)
    .map(([name, letters]) => write(name, letters))
    .join('\n');

/** Exports each WASI call as it is, and its memory word by word. */
const PROBE = watPlugin(`(module
  ${each((name, letters) => `(import "wasi_snapshot_preview1" "${name}" (func $${name} ${typeOf(letters)}))`)}
  (memory (export "memory") 1)
  ${each(
    (name, letters) => `(func (export "${name}") ${typeOf(letters)}
      (call $${name} ${[...letters].map((_, index) => `(local.get ${index})`).join(' ')}))`,
  )}
  (func (export "peek") (param i32) (result i64) (i64.load (local.get 0)))
  (func (export "poke") (param i32 i64) (i64.store (local.get 0) (local.get 1))))`);

const RESULT = 0;
const VECTOR = 64;
const PATH = 1024;
const OTHER_PATH = 8192;
const DATA = 16_384;

/** WASI's calls with texts and objects in place of addresses. Each gives its value, or `{ errno }`. */
function driver(call) {
  async function put(at, content) {
    const bytes = Buffer.from(content);
    const padded = Buffer.concat([bytes, Buffer.alloc(8)]);
    for (let done = 0; done < bytes.length; done += 8) await call('poke', at + done, padded.readBigInt64LE(done));
    return [at, bytes.length];
  }
  async function get(at, length) {
    const bytes = Buffer.alloc(length + 8);
    for (let done = 0; done < length; done += 8) bytes.writeBigInt64LE(await call('peek', at + done), done);
    return bytes.subarray(0, length);
  }
  async function ask(name, args, read = () => 'ok') {
    const errno = await call(name, ...args);
    return errno ? { errno } : read();
  }
  const count = async () => (await get(RESULT, 4)).readUInt32LE();
  const wide = async () => (await get(RESULT, 8)).readBigUInt64LE();
  const vector = (length) => call('poke', VECTOR, BigInt(DATA) | (BigInt(length) << 32n));
  const from = (at) => (at === undefined ? [] : [BigInt(at)]);
  const onPath = (name) => async (path) => ask(name, [SAVES, ...(await put(PATH, path))]);
  async function facts() {
    const bytes = await get(RESULT, 64);
    const [inode, size, ...times] = [8, 32, 40, 48, 56].map((at) => bytes.readBigUInt64LE(at));
    return { type: bytes[16], size: Number(size), inode, times };
  }
  return {
    open: async (path, flags = 0, rights = Rights.read, mode = 0, folder = SAVES) =>
      ask('path_open', [folder, 1, ...(await put(PATH, path)), flags, rights, 0n, mode, RESULT], count),
    mkdir: onPath('path_create_directory'),
    rmdir: onPath('path_remove_directory'),
    unlink: onPath('path_unlink_file'),
    rename: async (path, to, toFolder = SAVES) =>
      ask('path_rename', [SAVES, ...(await put(PATH, path)), toFolder, ...(await put(OTHER_PATH, to))]),
    stat: async (path, lookup = 1) =>
      ask('path_filestat_get', [SAVES, lookup, ...(await put(PATH, path)), RESULT], facts),
    fstat: (file) => ask('fd_filestat_get', [file, RESULT], facts),
    flags: (file) => ask('fd_fdstat_get', [file, RESULT], async () => (await get(RESULT, 4))[2]),
    setFlags: (file, flags) => ask('fd_fdstat_set_flags', [file, flags]),
    truncate: (file, size) => ask('fd_filestat_set_size', [file, BigInt(size)]),
    seek: (file, offset, whence) => ask('fd_seek', [file, BigInt(offset), whence, RESULT], wide),
    tell: (file) => ask('fd_tell', [file, RESULT], wide),
    renumber: (file, to) => ask('fd_renumber', [file, to]),
    advise: (file, offset, length, advice) => ask('fd_advise', [file, BigInt(offset), BigInt(length), advice]),
    allocate: (file, offset, length) => ask('fd_allocate', [file, BigInt(offset), BigInt(length)]),
    rights: (file) => ask('fd_fdstat_get', [file, RESULT], async () => (await get(RESULT, 16)).readBigUInt64LE(8)),
    setRights: (file, rights) => ask('fd_fdstat_set_rights', [file, rights, 0n]),
    preopenName: (folder, size) =>
      ask('fd_prestat_dir_name', [folder, DATA, size], async () => `${await get(DATA, size)}`),
    sync: (file) => ask('fd_sync', [file]),
    close: (file) => ask('fd_close', [file]),
    async write(file, text, at) {
      await vector((await put(DATA, text))[1]);
      return ask(at === undefined ? 'fd_write' : 'fd_pwrite', [file, VECTOR, 1, ...from(at), RESULT], count);
    },
    async read(file, length, at) {
      await vector(length);
      const args = [file, VECTOR, 1, ...from(at), RESULT];
      return ask(at === undefined ? 'fd_read' : 'fd_pread', args, async () => `${await get(DATA, await count())}`);
    },
    /** The whole entries that fit `size` bytes. */
    readdir: (folder, cookie = 0n, size = 4096) =>
      ask('fd_readdir', [folder, DATA, size, cookie, RESULT], async () => {
        const bytes = await get(DATA, await count());
        const entries = [];
        for (let at = 0, end = 0; at + 24 <= bytes.length; at = end) {
          end = at + 24 + bytes.readUInt32LE(at + 16);
          const [next, inode] = [at, at + 8].map((field) => bytes.readBigUInt64LE(field));
          if (end <= bytes.length)
            entries.push({ name: `${bytes.subarray(at + 24, end)}`, type: bytes[at + 20], inode, next });
        }
        return entries;
      }),
    time: (clock) => ask('clock_time_get', [clock, 1n, RESULT], wide),
    async sleep(clock, ns, isAbsolute = false) {
      const words = [0n, 0n, BigInt(clock), ns, 0n, BigInt(isAbsolute)];
      for (const [index, word] of words.entries()) await call('poke', PATH + index * 8, word);
      return ask('poll_oneoff', [PATH, DATA, 1, RESULT], count);
    },
  };
}

/** A plugin with these grants, or with the right to read and write the folder `grants` as `saves`. */
export async function wasiPlugin(target, grants, options) {
  const all = typeof grants === 'string' ? [`fs.read:saves=${grants}`, `fs.write:saves=${grants}`] : grants;
  const host = createHost(target, { ...options, plugins: { test: { grants: all } } });
  const toml = `permissions = ${JSON.stringify(all.map((grant) => grant.split('=')[0]))}`;
  const plugin = await host.load({ ...PROBE, toml });
  return { ...host, plugin, wasi: driver((name, ...args) => plugin.callFunction(name, args)) };
}

export async function nodeWasi(folder) {
  const { WASI } = await import('node:wasi');
  const wasi = new WASI({ version: 'preview1', preopens: { '/saves': folder } });
  const instance = new WebAssembly.Instance(new WebAssembly.Module(PROBE.files['main.wasm']), wasi.getImportObject());
  wasi.initialize(instance);
  return driver((name, ...args) => instance.exports[name](...args));
}
