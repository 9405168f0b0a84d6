import { type Debuggee, type DebugVariable, ValueWalk } from '../../src/sandbox/index.js';

/** Calls a function of the guest's debugging script, with plain data in both directions. */
export type AskGuest = (name: string, args: readonly unknown[], walk: ValueWalk) => unknown;

type Variables = Pick<Debuggee, 'scopes' | 'members' | 'evaluate' | 'setMember' | 'release'>;

/** Lua gives bytes for text that is not UTF-8. */
function textOf(value: unknown): string {
  return value instanceof Uint8Array ? new TextDecoder().decode(value) : String(value);
}

function variableOf(row: unknown): DebugVariable {
  const [name, text, reference, isTrue] = Array.isArray(row) ? row : [];
  return { name: textOf(name), text: textOf(text), reference: Number(reference) || 0, isTrue: isTrue === true };
}

/** The variables of an engine whose guest has a script that reads them. `select` tells that script which frame is meant. */
export function guestVariables(ask: AskGuest, select: (frame: number) => void): Variables {
  const call = (name: string, ...args: unknown[]): unknown => ask(name, args, new ValueWalk('the debugger'));
  const listOf = (rows: unknown): DebugVariable[] => (Array.isArray(rows) ? rows.map(variableOf) : []);
  return {
    scopes(frame) {
      select(frame);
      return listOf(call('scopes'));
    },
    members: (reference) => listOf(call('members', reference)),
    evaluate(frame, code) {
      select(frame);
      return variableOf(call('evaluate', code));
    },
    setMember(frame, reference, name, code) {
      select(frame);
      return variableOf(call('setMember', reference, name, code));
    },
    release: () => void call('release'),
  };
}
