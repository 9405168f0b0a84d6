import { availableParallelism, totalmem } from 'node:os';

export { inspect } from 'node:util';

export function environment(): Readonly<Record<string, string | undefined>> {
  return process.env;
}

export function systemFacts(): { platform: string; arch: string; cpus: number; memoryMb: number; node: string } {
  const { platform, arch, versions } = process;
  const memoryMb = Math.round(totalmem() / 2 ** 20);
  return { platform, arch, cpus: availableParallelism(), memoryMb, node: versions.node };
}
