// The client's breakpoints. They belong to sources, so they also bind in code that loads later.
import type { DebugProtocol } from '@vscode/debugprotocol';
import { dependenciesOf } from '../bundle/dependencies.js';
import { messageOf } from '../contract/errors.js';
import { isOutside, type Sources } from './sources.js';
import type { Target, Targets } from './targets.js';

interface Breakpoint extends DebugProtocol.SourceBreakpoint {
  readonly id: number;
  hits: number;
  /** What the client was last told. */
  status: Pick<DebugProtocol.Breakpoint, 'verified' | 'message'>;
}

interface InSource {
  readonly source: DebugProtocol.Source;
  readonly breakpoints: readonly Breakpoint[];
}

/** By file, and then by line. */
export type Bound = Map<string, Map<number, Breakpoint[]>>;

/** A blank line, or one with only a comment. */
const NO_CODE = /^\s*(--(\s|-|\[|$)|\/\/|\/\*|\*\s|\*\/|\*?$)/;
const HIT_CONDITION = /^\s*(>=|<=|>|<|%|={0,3})\s*(\d+)\s*$/;
const NOT_LOADED = 'No loaded plugin has this file. The breakpoint binds when one does.';
const BAD_HIT_CONDITION = 'The hit count cannot be read. Write it as 5, >= 5, < 5 or % 5.';

function meetsHitCondition({ hitCondition, hits }: Breakpoint): boolean {
  if (!hitCondition) return true;
  const [, operator, digits] = HIT_CONDITION.exec(hitCondition) ?? [];
  const count = Number(digits);
  const tests = {
    '>=': hits >= count,
    '<=': hits <= count,
    '>': hits > count,
    '<': hits < count,
    '%': hits % count === 0,
  };
  return tests[operator as keyof typeof tests] ?? hits === count;
}

export class Breakpoints {
  readonly #targets: Targets;
  readonly #sources: Sources;
  readonly #bySource = new Map<string, InSource>();
  #lastId = 0;

  constructor(targets: Targets, sources: Sources) {
    this.#targets = targets;
    this.#sources = sources;
  }

  /** Replaces those of one source. One on a line without code moves down to the next line that has some. */
  set(source: DebugProtocol.Source, wanted: readonly DebugProtocol.SourceBreakpoint[]): DebugProtocol.Breakpoint[] {
    const lines = this.#linesOf(source);
    const status = this.#statusOf(source);
    const breakpoints = wanted.map((each): Breakpoint => {
      if (!Number.isInteger(each?.line)) throw new Error('A breakpoint has no line. Give each a whole number.');
      let { line } = each;
      while (line >= 1 && line < lines.length && NO_CODE.test(lines[line - 1])) line++;
      const isReadable = !each.hitCondition || HIT_CONDITION.test(each.hitCondition);
      const own = isReadable ? status : { verified: false, message: BAD_HIT_CONDITION };
      return { ...each, line, id: ++this.#lastId, hits: 0, status: own };
    });
    this.#bySource.set(this.#sources.keyOf(source), { source, breakpoints });
    return breakpoints.map(({ id, line, status: own }) => ({ id, line, ...own }));
  }

  /** Gives those whose status has changed with the plugins that are loaded. */
  review(): DebugProtocol.Breakpoint[] {
    return [...this.#bySource.values()].flatMap(({ source, breakpoints }) => {
      const status = this.#statusOf(source);
      const changed = breakpoints.filter(
        ({ status: { message } }) =>
          ![status.message, BAD_HIT_CONDITION].includes(message) && status.message !== NOT_LOADED,
      );
      for (const each of changed) each.status = status;
      return changed.map(({ id, line }) => ({ id, line, ...status }));
    });
  }

  boundIn(target: Target): Bound {
    const bound: Bound = new Map();
    const dependencies = dependenciesOf(target.runtime.source.manifest);
    for (const { source, breakpoints } of this.#bySource.values()) {
      const owners = this.#ownersOf(source);
      const own = owners.length === 0 || owners.some((each) => each.target === target);
      const shared = owners
        .filter((each) => dependencies.has(each.target.runtime.bundle.id))
        .map((each) => `plugin:${each.target.runtime.bundle.id}/${each.file}`);
      for (const file of [own ? this.#sources.fileIn(target, source) : undefined, ...new Set(shared)]) {
        if (file === undefined || breakpoints.length === 0) continue;
        const lines = new Map<number, Breakpoint[]>();
        for (const each of breakpoints) lines.set(each.line, [...(lines.get(each.line) ?? []), each]);
        bound.set(file, lines);
      }
    }
    return bound;
  }

  /** Counts a hit, and says whether to stop. `evaluate` runs code in the frame that has reached the breakpoint. */
  stopsAt(
    breakpoint: Breakpoint,
    evaluate: (code: string) => { text: string; isTrue: boolean },
    print: (text: string) => void,
  ): boolean {
    const { condition, logMessage } = breakpoint;
    try {
      if (condition && !evaluate(condition).isTrue) return false;
    } catch (error) {
      print(`The breakpoint's condition failed: ${messageOf(error)}`);
      return true;
    }
    breakpoint.hits++;
    if (!meetsHitCondition(breakpoint)) return false;
    if (!logMessage) return true;
    const fill = (_: string, code: string): string => {
      try {
        return evaluate(code).text;
      } catch (error) {
        return `<${messageOf(error)}>`;
      }
    };
    print(String(logMessage).replace(/\{([^{}]+)\}/g, fill));
    return false;
  }

  #ownersOf(source: DebugProtocol.Source): { target: Target; file: string }[] {
    return this.#targets.list().flatMap((target) => {
      const file = this.#sources.fileIn(target, source);
      return file === undefined || isOutside(file) ? [] : { target, file };
    });
  }

  #statusOf(source: DebugProtocol.Source): Breakpoint['status'] {
    const owners = this.#ownersOf(source).map(({ target }) => target);
    if (owners.some(({ debuggee }) => debuggee)) return { verified: true };
    return { verified: false, message: owners.map((each) => each.whyNotDebuggable).find(Boolean) ?? NOT_LOADED };
  }

  #linesOf(source: DebugProtocol.Source): string[] {
    try {
      return this.#sources.textOf(source).split('\n');
    } catch {
      return [];
    }
  }
}
