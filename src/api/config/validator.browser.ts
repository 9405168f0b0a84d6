import type { ErrorObject } from 'ajv';
import { PluginError } from '../../contract/errors.js';
import { ownModule } from '../../platform/embedded.js';
import { bringIn } from '../../platform/package.js';
import { type Check, takeDefaults } from './integers.js';

/** What `schema-tools.browser.ts` gives. */
export interface Findings {
  readonly errors: readonly ErrorObject[];
  readonly secrets: readonly [pointer: string, value: unknown][];
  /** The settings, with the schema's defaults. */
  readonly filled: unknown;
}

let sandbox: import('embedded:tool-sandbox').ToolSandbox | undefined;

/** ajv compiles with `new Function`, and a pattern can run for ever. So in a browser it runs in a sandbox. */
export async function loadValidator(isOlder: boolean, ms: number, late: () => Error): Promise<Check> {
  const [{ ToolSandbox }] = await Promise.all([
    ownModule(import('embedded:tool-sandbox')),
    bringIn(() => import('embedded:quickjs')),
    bringIn(() => import('embedded:ajv')),
  ]);
  sandbox ??= new ToolSandbox('schemas');
  const tools = sandbox;
  const name = isOlder ? 'draft7' : 'draft2020';
  return (schema, settings, digits) => {
    tools.prepare(name);
    try {
      const { errors, secrets, filled } = tools.runFor(ms, name, [schema, settings, digits]) as Findings;
      takeDefaults(settings, filled, (value) => value);
      return { errors, secrets: new Map(secrets) };
    } catch (error) {
      throw error instanceof PluginError && error.code === 'TIMEOUT' ? late() : error;
    }
  };
}
