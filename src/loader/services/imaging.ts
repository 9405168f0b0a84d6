import type { PluginApi } from '../../contract/api.js';
import type { Scope } from '../../contract/images/codecs.js';
import type { HostBindings } from '../../sandbox/bindings.js';
import type { ImageBindings, ImagedKit } from '../../sandbox/images/image-bindings.js';
import type { Runtime } from '../calls/runtime.js';
import type { HostContext } from './host-context.js';
import { type NamesDigest, namesDigest } from './host-digest.js';
import { Recorder } from './recorder.js';

/** What is kept for a runtime that may be asked for an image, or that starts from one. */
export class Imaging implements ImageBindings {
  readonly recorder: Recorder;
  readonly lookUp: Omit<Scope, 'size'>;
  /** The host's functions and values, as the plugin got them. */
  readonly names: NamesDigest;
  /** What its manager's `imageKey` gave. */
  engineKey: string | undefined;
  kit: ImagedKit | undefined;
  kitData: unknown;
  api!: PluginApi;

  constructor(runtime: Runtime, host: HostContext) {
    this.recorder = new Recorder(runtime);
    this.names = namesDigest(host);
    this.lookUp = {
      classNamed: (name) => host.classes.classNamed(name),
      requestOf: (signature) => [...host.requests.values()].find(({ checks }) => checks.signature === signature)?.name,
      signatureOf: (request) => host.requests.get(request)?.checks.signature,
    };
  }

  static of(runtime: Runtime): Imaging | undefined {
    return (runtime.bindings as HostBindings).images as Imaging | undefined;
  }

  attach(kit: ImagedKit): void {
    this.kit = kit;
  }
}
