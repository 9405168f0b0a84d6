// Answers the requests that look into stopped plugins.
import type { DebugProtocol } from '@vscode/debugprotocol';
import type { Debuggee, DebugVariable } from '../contract/debug.js';
import type { Sources } from './sources.js';
import type { Target } from './targets.js';

interface InFrame {
  readonly target: Target;
  readonly frame: number;
}

type Shown = { value: string; variablesReference: number };

const GONE = 'That frame or variable belongs to an earlier stop. Ask for the stack again.';

/** One stop of the host's thread. The ids that it hands out end with it. */
export class Stop {
  readonly target: Target;
  readonly #sources: Sources;
  readonly #nextId: () => number;
  readonly #frames = new Map<number, InFrame>();
  readonly #references = new Map<number, InFrame & { reference: number }>();
  readonly #entered = new Set<Debuggee>();

  constructor(target: Target, sources: Sources, nextId: () => number) {
    this.target = target;
    this.#sources = sources;
    this.#nextId = nextId;
  }

  stackTrace(target: Target | undefined, { startFrame = 0, levels }: DebugProtocol.StackTraceArguments): object {
    const frames = target?.debuggee?.frames() ?? [];
    const stackFrames = frames
      .slice(startFrame, levels ? startFrame + levels : undefined)
      .map(({ name, file, line }, at) => {
        const id = this.#nextId();
        this.#frames.set(id, { target: target as Target, frame: startFrame + at });
        return {
          id,
          name: name || '(anonymous)',
          line,
          column: 1,
          source: this.#sources.sourceOf(target as Target, file),
        };
      });
    return { stackFrames, totalFrames: frames.length };
  }

  scopes({ frameId }: DebugProtocol.ScopesArguments): object {
    const place = this.#frames.get(frameId) ?? fail(GONE);
    const scopes = this.#enter(place)
      .scopes(place.frame)
      .map((scope) => ({
        name: scope.name,
        variablesReference: this.#show(place, scope).variablesReference,
        expensive: scope.name === 'Globals',
      }));
    return { scopes };
  }

  variables({ variablesReference }: DebugProtocol.VariablesArguments): object {
    const place = this.#references.get(variablesReference) ?? fail(GONE);
    const members = this.#enter(place).members(place.reference);
    return { variables: members.map((member) => ({ name: member.name, ...this.#show(place, member) })) };
  }

  evaluate({ frameId, expression }: DebugProtocol.EvaluateArguments): object {
    const place = frameId === undefined ? { target: this.target, frame: 0 } : (this.#frames.get(frameId) ?? fail(GONE));
    const { value, variablesReference } = this.#show(
      place,
      this.#enter(place).evaluate(place.frame, String(expression)),
    );
    return { result: value, variablesReference };
  }

  setVariable({ variablesReference, name, value }: DebugProtocol.SetVariableArguments): Shown {
    const place = this.#references.get(variablesReference) ?? fail(GONE);
    return this.#show(place, this.#enter(place).setMember(place.frame, place.reference, String(name), String(value)));
  }

  /** For a breakpoint's condition or message. */
  evaluateOnTop(code: string): DebugVariable {
    return this.#enter({ target: this.target, frame: 0 }).evaluate(0, code);
  }

  end(): void {
    for (const debuggee of this.#entered) debuggee.release();
  }

  #enter({ target }: InFrame): Debuggee {
    const debuggee = target.debuggee as Debuggee;
    this.#entered.add(debuggee);
    return debuggee;
  }

  #show({ target, frame }: InFrame, { text, reference }: DebugVariable): Shown {
    const variablesReference = reference && this.#nextId();
    if (reference) this.#references.set(variablesReference, { target, frame, reference });
    return { value: target.runtime.secrets.hide(text), variablesReference };
  }
}

function fail(message: string): never {
  throw new Error(message);
}
