import { DependencyHandles } from '../../api/dependency-handles.js';
import type { Layout } from '../../api/host-names.js';
import type { BundleFiles } from '../../contract/bundle.js';
import type { Disk } from '../../contract/disk.js';
import type { Unchecked } from '../../contract/values/types.js';
import { BETWEEN_PLUGINS, type HostBindings } from '../../sandbox/bindings.js';
import { CallbackRefs, MAX_CALLBACKS } from '../../sandbox/references/callback-refs.js';
import type { HostConnection } from './connection.js';
import type { ProxyClass } from './proxies.js';

/** The host's side keeps the plugin to its limit. This leaves room for the releases that are on their way. */
const MOST_CALLBACKS = MAX_CALLBACKS * 3;

/** The files of the plugin's own bundle or, with an `id`, those that a dependency shares. */
export function forwardFiles(connection: HostConnection, id?: string): BundleFiles {
  const forward =
    (method: keyof BundleFiles) =>
    (path?: unknown): Unchecked =>
      connection.ask('files', id, method, typeof path === 'string' ? path : undefined);
  return { list: forward('list'), has: forward('has'), read: forward('read'), readText: forward('readText') };
}

/** The bindings on a worker. All that has to be decided is asked of the host's side. */
export function forwardBindings(connection: HostConnection, layout: Layout | undefined): HostBindings {
  const { references } = connection;
  const forwardDisk =
    (_: object, method: string) =>
    (...args: unknown[]): unknown =>
      connection.ask('disk', method, ...args);
  return {
    isOnWorker: true,
    layout,
    callbacks: new CallbackRefs(() => () => {}, MOST_CALLBACKS),
    dependencies: new DependencyHandles((id, name, args) =>
      connection.call('callDependency', [id, name], { subject: name, signature: BETWEEN_PLUGINS }, args),
    ),
    disk: new Proxy({}, { get: forwardDisk }) as Disk,
    optIn(abilities) {
      references.abilities = abilities;
      if (abilities.isExact) connection.ask('takeExactValues');
    },
    // All that the plugin has goes with its worker.
    whenClosed() {},
    // The host's side checks each object that it is handed.
    checkValid() {},
    value: (name) => connection.call('value', [name], { subject: `the value ${name}`, signature: {} }, []),
    classOf: (value) => references.classOf(value),
    guestNames: () => connection.ask('guestNames') as string[],
    fromGuest: (guest, record) => references.asRecord(record, guest),
    wantsFunction: (use, name, path) => connection.ask('wantsFunction', use, name, path) as boolean,
    membersOf: (hostClass) => (hostClass as ProxyClass).members,
    isCallback: (fn) => references.isCallback(fn),
    callFunction: (fn, args) => fn(...args),
    sharedCode: (id) => ({ format: connection.ask('sharedFormat', id) as string, files: forwardFiles(connection, id) }),
  };
}
