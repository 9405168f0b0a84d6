import { EVALUATE } from '../../contract/debug.js';
import { PluginError } from '../../contract/errors.js';
import { describeValue } from '../../contract/values/values.js';
import { Callee } from '../calls/callee.js';
import type { Entry } from './entry.js';

/** Serves `plugin.evaluate`. The code is a call like any other, so a reload holds it and a fault stops the plugin. */
export async function evaluateIn(entry: Entry, code: unknown): Promise<{ text: string }> {
  const { runtime, bundle } = entry;
  if (typeof code !== 'string')
    throw new PluginError('BAD_VALUE', `the code to evaluate is ${describeValue(code)}. Pass a string.`, { bundle });
  if (!runtime) throw entry.notLoaded();
  if (runtime.gate?.stops(true))
    return runtime.gate.hold('the console', true, undefined, () => evaluateIn(entry, code)) as Promise<{
      text: string;
    }>;
  const run = runtime.instance?.functions[EVALUATE];
  if (!run) {
    const message = `${bundle} cannot evaluate code, since its engine has no console. Use Lua or sandboxed JavaScript, or call one of its functions.`;
    throw new PluginError('BAD_CONFIG', message, { bundle });
  }
  const text = await new Callee(runtime, 'the console', run).invoke([code.toWellFormed()], true);
  return { text: runtime.secrets.hide(String(text)) };
}
