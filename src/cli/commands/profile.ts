import { writeFileSync } from 'node:fs';
import { extname } from 'node:path';
import { messageOf } from '../../contract/errors.js';
import { type CpuProfile, type Plugin, PluginError } from '../../index.js';
import { UsageError } from '../exit.js';
import { type Line, oneLine, styled, type Terminal } from '../terminal.js';

const TOP = 10;

/** A function, with the time in its own code and the line that has most of that. */
interface Row {
  readonly name: string;
  readonly file: string | undefined;
  readonly line: number | undefined;
  readonly selfMs: number;
  readonly percent: number;
}

interface Summary {
  readonly bundle: string;
  readonly file: string;
  readonly totalMs: number;
  readonly top: readonly Row[];
}

/** `run --profile`: one profile of each plugin that is called. */
export class Profiler {
  readonly #running: { bundle: string; file: string; stop(): CpuProfile }[];

  /** With several plugins, each one's name goes in front of the file's ending. */
  constructor(path: string, plugins: readonly Plugin[]) {
    const ending = extname(path);
    this.#running = plugins.map((plugin) => {
      const bundle = `${plugin.info.bundle}`;
      const file = plugins.length > 1 ? `${path.slice(0, path.length - ending.length)}.${bundle}${ending}` : path;
      try {
        return { bundle, file, stop: plugin.profile() };
      } catch (error) {
        throw error instanceof PluginError ? new UsageError(error.message) : error;
      }
    });
  }

  /** Writes the files, and prints what it gives. */
  finish(terminal: Terminal): Summary[] {
    return this.#running.map(({ bundle, file, stop }) => {
      const profile = stop();
      try {
        writeFileSync(file, JSON.stringify(profile));
      } catch (error) {
        throw new UsageError(
          `The profile cannot be written (${messageOf(error)}). Give --profile a file in a folder that exists.`,
        );
      }
      const totalMs = (profile.endTime - profile.startTime) / 1000;
      const summary = { bundle, file, totalMs, top: topOf(profile, totalMs) };
      if (!terminal.isJson) terminal.warn(...show(summary));
      return summary;
    });
  }
}

function topOf({ nodes, samples }: CpuProfile, totalMs: number): Row[] {
  const functions = new Map<string, { name: string; file: string; hits: number; lines: Map<number, number> }>();
  for (const { callFrame, hitCount, positionTicks } of nodes.filter((node) => node.hitCount > 0)) {
    const key = JSON.stringify(callFrame);
    const found = functions.get(key) ?? {
      name: callFrame.functionName,
      file: callFrame.url,
      hits: 0,
      lines: new Map(),
    };
    found.hits += hitCount;
    for (const { line, ticks } of positionTicks) found.lines.set(line, (found.lines.get(line) ?? 0) + ticks);
    functions.set(key, found);
  }
  return [...functions.values()]
    .sort((a, b) => b.hits - a.hits)
    .slice(0, TOP)
    .map(({ name, file, hits, lines }) => ({
      name: name || '(anonymous)',
      file: file || undefined,
      line: [...lines].sort(([, a], [, b]) => b - a)[0]?.[0],
      selfMs: Math.round((hits / samples.length) * totalMs),
      percent: Math.round((hits / samples.length) * 1000) / 10,
    }));
}

function show({ bundle, file, totalMs, top }: Summary): Line[] {
  if (top.length === 0) return [`${bundle} ran too briefly for a sample, so ${file} is empty. Give it more work.`];
  return [
    styled('bold', `${bundle} ran for ${totalMs} ms. Its profile is in ${file}.`),
    ...top.map(
      (row): Line => [
        `${row.percent.toFixed(1).padStart(6)}% ${`${row.selfMs}`.padStart(6)} ms  ${oneLine(row.name)}`,
        row.file ? styled('dim', `  ${oneLine(row.file)}${row.line ? `:${row.line}` : ''}`) : '',
      ],
    ),
  ];
}
