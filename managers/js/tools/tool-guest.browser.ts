// Runs inside a tool sandbox, where it also takes the place of src/platform/package.ts.
import { type Answer, read, spell } from './tool-messages.browser.js';

const packages: Record<string, unknown> = {};
let needs: string | undefined;

export function loadPackage<Exports>(name: string): Exports {
  if (name in packages) return packages[name] as Exports;
  needs = name;
  throw new Error(`${name} is not loaded yet`);
}

/** Each of `tools` loads what it needs, and gives a function from plain data to plain data. */
export function serve(tools: Record<string, () => (...args: never[]) => unknown>): void {
  const answer = (question: string): Answer => {
    const [name, args] = read(question) as [string, never[] | null];
    try {
      const tool = tools[name]();
      return { value: args && tool(...args) };
    } catch (error) {
      return { error: { name: (error as Error).name, message: (error as Error).message } };
    }
  };
  const ask = (question: string): string => {
    needs = undefined;
    const given = answer(question);
    return spell(needs ? { needs } : given);
  };
  Object.assign(globalThis, { packages, ask });
}
