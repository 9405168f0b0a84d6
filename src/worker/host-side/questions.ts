import { API_MEMBERS, callMember } from '../../api/members.js';
import { dependencyFunction } from '../../contract/advice.js';
import type { Unchecked } from '../../contract/api.js';
import type { BundleFiles } from '../../contract/bundle.js';
import type { Disk } from '../../contract/disk.js';
import type { LoadContext } from '../../contract/manager.js';
import type { AnyFunction } from '../../contract/values/types.js';
import type { HostBindings } from '../../sandbox/bindings.js';
import type { ClassDescription, QuestionKind } from '../protocol.js';
import { portableSignature } from '../serialized-values.js';
import type { HostReferences } from './references.js';

export type Answers = Record<QuestionKind, (...args: Unchecked[]) => unknown>;

/** How the host answers each question of a worker's: from the plugin's real `api`, files and bindings. */
export function createAnswers(
  { api, files }: LoadContext,
  bindings: HostBindings,
  references: HostReferences,
): Answers {
  const held = (id: number): unknown => references.handle(id)?.value;
  return {
    api: (index: number, ...args) => callMember(api, API_MEMBERS[index], args),
    host: (name: string, ...args) => api.host[name](...args),
    valid: (id: number) => api.valid(held(id)),
    dependency(id: string, range?: string) {
      const functions = api.plugin(id, range);
      return functions && Object.keys(functions);
    },
    callDependency: (id: string, name: string, ...args) => dependencyFunction(api, id, name)(...args),
    takeExactValues: () => bindings.optIn({ copies: true, isExact: true }),
    value: (name: string) => bindings.value(name),
    describeClass(index: number): ClassDescription {
      const hostClass = references.classAt(index);
      const members = bindings
        .membersOf(hostClass)
        .map(({ run, signature, ...rest }) => ({ ...rest, signature: portableSignature(signature) }));
      const { name, lineage, converts, live } = hostClass;
      return { name, lineage, converts, live, members };
    },
    guestNames: () => bindings.guestNames(),
    wantsFunction: (use, name: string, path: unknown[]) => bindings.wantsFunction(use, name, path),
    member: (classIndex: number, index: number, id: number, ...args) =>
      bindings.membersOf(references.classAt(classIndex))[index].run(held(id), args),
    callFunction: (id: number, ...args) => bindings.callFunction(held(id) as AnyFunction, args),
    sharedFormat: (id: string) => bindings.sharedCode(id).format,
    files: (id: string | undefined, method: Exclude<keyof BundleFiles, 'compiled'>, path) =>
      (id === undefined ? files : bindings.sharedCode(id).files)[method](path),
    disk: (method: keyof Disk, ...args) => Reflect.apply((bindings.disk as Disk)[method], bindings.disk, args),
  };
}
