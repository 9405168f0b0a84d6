import type { Secrets } from '../../api/secrets.js';
import { type CpuProfile, type Frame, SAMPLE_MS } from '../../contract/profile.js';
import { clip, printable } from '../../contract/text.js';

const MAX_NODES = 10_000;
const MAX_SAMPLES = 100_000;
const MAX_TEXT = 256;

interface Node {
  readonly id: number;
  readonly callFrame: Omit<CpuProfile['nodes'][number]['callFrame'], 'scriptId'>;
  readonly children: Map<string, Node>;
}

/** Time in the engine with none of the plugin's functions on the stack, as in copying arguments. */
const OUTSIDE: readonly Frame[] = [{ name: '(program)', file: '', firstLine: 0, firstColumn: 0, line: 0, column: 0 }];

/** One profile as it grows: a tree of calls, and samples at even steps of the plugin's running time. */
export class Recording {
  readonly #startTime = Math.round(performance.now() * 1000);
  readonly #nodes: Node[] = [];
  readonly #root = this.#newNode({ functionName: '(root)', url: '', lineNumber: -1, columnNumber: -1 });
  /** For each sample, its node's id and its line. */
  #ids: number[] = [];
  #lines: number[] = [];
  #stepMs = SAMPLE_MS;
  /** Time that has not yet made up a whole step. */
  #restMs = 0;

  add(frames: readonly Frame[], ms: number, secrets: Secrets): void {
    if (!(ms > 0 && ms < Infinity)) return;
    this.#restMs += ms;
    if (this.#restMs < this.#stepMs) return;
    const stack = frames.length > 0 ? frames : OUTSIDE;
    let node = this.#root;
    let line = 0;
    for (let index = stack.length - 1; index >= 0; index--) {
      const child = this.#child(node, stack[index], secrets);
      if (!child) break;
      node = child;
      line = stack[index].line;
    }
    while (this.#restMs >= this.#stepMs) {
      this.#restMs -= this.#stepMs;
      this.#ids.push(node.id);
      if (this.#lines.push(line) === MAX_SAMPLES) this.#thin();
    }
  }

  toProfile(): CpuProfile {
    const scripts = new Map([['', '0']]);
    const ticks = this.#nodes.map(() => new Map<number, number>());
    for (const [index, id] of this.#ids.entries()) {
      const byLine = ticks[id - 1];
      const line = this.#lines[index];
      byLine.set(line, (byLine.get(line) ?? 0) + 1);
    }
    const nodes = this.#nodes.map(({ id, callFrame, children }) => {
      const scriptId = scripts.get(callFrame.url) ?? `${scripts.size}`;
      const counts = Array.from(ticks[id - 1], ([line, count]) => ({ line, ticks: count }));
      scripts.set(callFrame.url, scriptId);
      return {
        id,
        callFrame: { ...callFrame, scriptId },
        hitCount: counts.reduce((sum, each) => sum + each.ticks, 0),
        children: Array.from(children.values(), (child) => child.id),
        positionTicks: counts.filter(({ line }) => line > 0).sort((a, b) => a.line - b.line),
      };
    });
    const startTime = this.#startTime;
    const step = this.#stepMs * 1000;
    return {
      nodes,
      startTime,
      endTime: startTime + this.#ids.length * step,
      samples: [...this.#ids],
      timeDeltas: this.#ids.map((_, index) => (index === 0 ? 0 : step)),
    };
  }

  /** Nothing if it is new and the tree is full, so that its time goes to its caller. */
  #child(parent: Node, { name, file, firstLine, firstColumn }: Frame, secrets: Secrets): Node | undefined {
    const key = `${firstLine}:${firstColumn}:${name.length}:${name}${file}`;
    const known = parent.children.get(key);
    if (known || this.#nodes.length === MAX_NODES) return known;
    const shown = (text: string): string => clip(printable(secrets.hide(text)), MAX_TEXT);
    const functionName = shown(name);
    const url = shown(file);
    const node = this.#newNode({ functionName, url, lineNumber: firstLine - 1, columnNumber: firstColumn - 1 });
    parent.children.set(key, node);
    return node;
  }

  #newNode(callFrame: Node['callFrame']): Node {
    const node = { id: this.#nodes.length + 1, callFrame, children: new Map() };
    this.#nodes.push(node);
    return node;
  }

  /** Keeps every other sample, so that a profile of any length fits, and its shares stay as they are. */
  #thin(): void {
    const isKept = (_: number, index: number): boolean => index % 2 === 0;
    this.#ids = this.#ids.filter(isKept);
    this.#lines = this.#lines.filter(isKept);
    this.#stepMs *= 2;
  }
}
