// The rights that a descriptor shows. They describe what it can do; the plugin's permissions are what limits it.

/** The names of WASI's rights, in the order of their bits. */
const NAMES = `fd_datasync fd_read fd_seek fd_fdstat_set_flags fd_sync fd_tell fd_write fd_advise fd_allocate
  path_create_directory path_create_file path_link_source path_link_target path_open fd_readdir path_readlink
  path_rename_source path_rename_target path_filestat_get path_filestat_set_size path_filestat_set_times
  fd_filestat_get fd_filestat_set_size fd_filestat_set_times path_symlink path_remove_directory path_unlink_file
  poll_fd_readwrite sock_shutdown sock_accept`.split(/\s+/);

function rights(...names: string[]): bigint {
  return names.reduce((all, name) => all | (1n << BigInt(NAMES.indexOf(name))), 0n);
}

const READ = rights('fd_read');
const WRITE = rights('fd_write');
const CHANGE_SIZE = rights('fd_allocate', 'fd_filestat_set_size');
const ON_ANY = rights('fd_datasync', 'fd_sync', 'fd_fdstat_set_flags', 'fd_filestat_get', 'fd_filestat_set_times');
const ON_FILES = ON_ANY | rights('fd_seek', 'fd_tell', 'fd_advise', 'poll_fd_readwrite');
const ON_PATHS = rights(...NAMES.filter((name) => name.startsWith('path_') && name !== 'path_filestat_set_size'));

export interface Access {
  readonly read: boolean;
  readonly write: boolean;
  append: boolean;
}

export const FOLDER_RIGHTS = ON_ANY | ON_PATHS | rights('fd_readdir');
/** A C library asks for no right that the folder does not pass on. */
export const INHERITED_RIGHTS = rights(...NAMES);
/** A device that cannot seek is taken for a terminal, so C libraries send each line at once. */
export const STREAM_RIGHTS = ON_ANY | READ | WRITE | rights('poll_fd_readwrite');

export function fileRights({ read, write }: Access): bigint {
  return ON_FILES | (read ? READ : 0n) | (write ? WRITE | CHANGE_SIZE : 0n);
}

/** What a module wants of a file that it opens with these rights. */
export function accessFor(wanted: bigint, append: boolean): Access {
  return { read: (wanted & READ) !== 0n, write: (wanted & WRITE) !== 0n, append };
}
