import { environment } from '../platform/machine.js';
import { expectName } from './arguments.js';

/** `api.env`. `allow` throws unless the plugin has the permission. */
export function readEnv(name: string, allow: (use: string, permission: string) => unknown): string | undefined {
  expectName(name, "an environment variable's name");
  allow('api.env', `env:${name}`);
  return Object.hasOwn(environment(), name) ? environment()[name] : undefined;
}
