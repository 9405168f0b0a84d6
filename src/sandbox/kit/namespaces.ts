import type { DependencyFunctions } from '../../api/dependency-handles.js';
import type { Constructed, Layout } from '../../api/host-names.js';
import { API_MEMBERS } from '../../api/members.js';
import { type Codec, converted, listOf, mapOf, recordOf, type Scope, TEXT } from '../../contract/images/codecs.js';
import type { LoadContext } from '../../contract/manager.js';
import type { AnyFunction, Signature } from '../../contract/values/types.js';
import { ValueWalk } from '../../contract/values/values.js';
import { BETWEEN_PLUGINS, CALL_WITH_LIST, type HostBindings } from '../bindings.js';
import type { Guest } from '../instance/guest.js';
import type { Engine } from './engine.js';
import type { HostOperation, NumberedOperation } from './operations.js';

const CONFIG: Signature = { crossing: 'store' };

/** A value of the guest's own, among the host's values. */
export class GuestValue<Ref> {
  readonly ref: Ref;

  constructor(ref: Ref) {
    this.ref = ref;
  }
}

/** The guest's copy of what `api.plugin` gives for one dependency. */
interface DependencyCopy<Ref> {
  readonly namespace: GuestValue<Ref>;
  readonly source: DependencyFunctions;
  /** The names that the copy has. */
  readonly names: ReadonlySet<string>;
}

function dependenciesCodec<Ref>(ref: Codec<Ref>): Codec<ReadonlyMap<string, Omit<DependencyCopy<Ref>, 'source'>>> {
  const names = converted(
    listOf(TEXT),
    (set: ReadonlySet<string>) => [...set],
    (list) => new Set(list),
  );
  return mapOf(TEXT, recordOf({ namespace: guestValueCodec(ref), names }));
}

export function guestValueCodec<Ref>(ref: Codec<Ref>): Codec<GuestValue<Ref>> {
  return converted(
    ref,
    (value: GuestValue<Ref>) => value.ref,
    (own) => new GuestValue(own),
  );
}

interface Parts<Ref> {
  readonly context: LoadContext;
  readonly bindings: HostBindings;
  readonly guest: Guest;
  readonly engine: Pick<Engine<unknown, Ref, unknown>, 'newNamespace' | 'setMember' | 'removeMember'>;
  addOperation(operation: HostOperation): NumberedOperation;
}

/** Builds a guest's `api`, the host's namespaces and its dependencies' functions, and keeps them up to date. */
export class Namespaces<Ref> {
  /** The dependencies whose functions have changed since the guest's copies were made. */
  readonly outdated = new Set<string>();
  readonly #parts: Parts<Ref>;
  #dependencies = new Map<string, DependencyCopy<Ref>>();

  constructor(parts: Parts<Ref>) {
    this.#parts = parts;
    parts.bindings.dependencies.onChange = (id) => this.outdated.add(id);
  }

  /** Makes an `api` with only the functions. */
  newApi(functions: readonly HostOperation[]): Ref {
    const api = this.#parts.engine.newNamespace(false);
    const groups = new Map<string, Ref>();
    for (const operation of functions) {
      const [, first, second] = operation.name.split('.');
      if (second !== undefined && !groups.has(first)) groups.set(first, this.#addNamespace(api, first));
      this.#set(groups.get(first) ?? api, second ?? first, operation);
    }
    return api;
  }

  /** Adds the members of `api` that differ from plugin to plugin. */
  addValues(api: Ref): void {
    const { context } = this.#parts;
    for (const member of API_MEMBERS) {
      if ('run' in member || member.name === 'host') continue;
      // A copy, since `api.bundle` is an instance of a class.
      const value = Object.fromEntries(Object.entries(context.api[member.name as 'config']));
      this.#set(api, member.name, value, `api.${member.name}`, CONFIG);
    }
    this.#addHostNames(this.#addNamespace(api, 'host'), this.#layout());
  }

  refreshConfig(api: Ref): void {
    this.#set(api, 'config', this.#parts.context.api.config, 'api.config', CONFIG);
  }

  /** Gives the guest's one copy of a dependency's functions. */
  dependency(id: string, source: DependencyFunctions): GuestValue<Ref> {
    const known = this.#dependencies.get(id);
    if (known?.source === source && !this.outdated.has(id)) return known.namespace;
    const namespace = known?.namespace ?? new GuestValue(this.#parts.engine.newNamespace(true));
    const names = new Set(Object.keys(source));
    this.outdated.delete(id);
    for (const name of known?.names ?? []) if (!names.has(name)) this.#parts.engine.removeMember(namespace.ref, name);
    for (const name of names) {
      if (known?.names.has(name)) continue;
      this.#setOperation(namespace.ref, name, this.dependencyOperation(id, name, source[name]));
    }
    // A checkpoint may have the old map.
    this.#dependencies = new Map(this.#dependencies).set(id, { namespace, source, names });
    return namespace;
  }

  /** A function that the plugin has kept after its removal says so itself, through `first`. */
  dependencyOperation(
    id: string,
    name: string,
    first = this.#parts.bindings.dependencies.functionOf(id, name),
  ): HostOperation {
    return {
      name: "a dependency's function",
      signature: BETWEEN_PLUGINS,
      origin: ['dependency', id, name],
      run: (_, args) => (this.#dependencies.get(id)?.source[name] ?? first)(...args),
    };
  }

  /** An operation for each of the host's functions. */
  hostOperations(layout = this.#layout()): HostOperation[] {
    return [...layout.values()].flatMap((named) => {
      if ('names' in named) return this.hostOperations(named.names);
      return ('function' in named && this.#hostOperation(named)) || [];
    });
  }

  /** Gives the guest's copies of its dependencies, for an image. */
  writeDependencies(ref: Codec<Ref>, scope: Scope): unknown {
    return dependenciesCodec(ref).write(this.#dependencies, scope);
  }

  /** Call this when the dependencies are there. Each copy is brought up to date as the guest is next entered. */
  readDependencies(ref: Codec<Ref>, data: unknown, scope: Scope): void {
    const { bindings, context } = this.#parts;
    for (const [id, { namespace, names }] of dependenciesCodec(ref).read(data, scope)) {
      const present = context.api.plugin(id);
      this.#dependencies.set(id, { namespace, names, source: present ?? bindings.dependencies.update(id, names) });
      this.outdated.add(id);
    }
  }

  /** Updates the outdated copies, which the plugin may have stored. */
  refreshDependencies(): void {
    for (const id of this.outdated) {
      const known = this.#dependencies.get(id);
      try {
        if (known) this.dependency(id, known.source);
      } catch (error) {
        // The plugin has frozen its copy, which must not fail the unrelated call that is starting.
        if (this.#parts.guest.fault) throw error;
      }
      this.outdated.delete(id);
    }
  }

  capture(): () => void {
    const dependencies = this.#dependencies;
    return () => {
      this.#dependencies = dependencies;
      // A dependency that was not rewound may have been reloaded since.
      for (const id of dependencies.keys()) this.outdated.add(id);
    };
  }

  #layout(): Layout {
    const { context, bindings } = this.#parts;
    return bindings.layout ?? new Map(Object.keys(context.api.host).map((name) => [name, { function: name }]));
  }

  #addHostNames(namespace: Ref, layout: Layout): void {
    const { bindings } = this.#parts;
    for (const [name, named] of layout) {
      if ('names' in named) this.#addHostNames(this.#addNamespace(namespace, name), named.names);
      else if ('value' in named) this.#set(namespace, name, bindings.value(named.value), `the value ${name}`);
      else this.#setOperation(namespace, name, this.#hostOperation(named));
    }
  }

  /** Nothing for a function that a manager has taken out of `api.host`. */
  #hostOperation({
    function: name,
    constructs,
  }: {
    function: string;
    constructs?: Constructed;
  }): HostOperation | undefined {
    const { api, signatures } = this.#parts.context;
    const fn = api.host[name] as (AnyFunction & { [CALL_WITH_LIST]?: HostOperation['run'] }) | undefined;
    if (!fn) return undefined;
    const run: HostOperation['run'] = fn[CALL_WITH_LIST] ?? ((_, args) => fn(...args));
    return { name, signature: signatures[name] ?? {}, constructs, origin: ['host', '', name], run };
  }

  #addNamespace(outer: Ref, name: string): Ref {
    const namespace = this.#parts.engine.newNamespace(false);
    this.#set(outer, name, new GuestValue(namespace));
    return namespace;
  }

  #setOperation(namespace: Ref, key: string, operation: HostOperation | undefined): void {
    if (operation) this.#set(namespace, key, this.#parts.addOperation(operation));
  }

  #set(namespace: Ref, name: string, value: unknown, subject = name, signature?: Signature): void {
    const { engine, guest } = this.#parts;
    engine.setMember(namespace, name, value, new ValueWalk(subject, guest.checkTime, signature));
  }
}
