import { promisify } from 'node:util';
import { inflateRaw } from 'node:zlib';

export { crc32, inflateRawSync } from 'node:zlib';

export const inflateRawAsync = promisify(inflateRaw);
