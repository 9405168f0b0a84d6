// Takes a save with images apart, and puts it together again with a valid checksum.
import { createHash } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';

export const Section = { image: 15, references: 17 };
const TEXTS = ['id', 'version', 'digest', 'engine', 'host', 'dependencies'];

function reader(bytes) {
  let at = 0;
  function count() {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      value += (bytes[at] & 127) * scale;
      if (bytes[at++] < 128) return value;
    }
  }
  function block() {
    const size = count();
    at += size;
    return Buffer.from(bytes.subarray(at - size, at));
  }
  return { count, block, hasEnded: () => at >= bytes.length };
}

const count = (value) =>
  value < 128 ? Buffer.of(value) : Buffer.concat([Buffer.of((value % 128) + 128), count(Math.floor(value / 128))]);
const block = (bytes) => Buffer.concat([count(bytes.length), bytes]);

/** An image has its texts, and `records` and `memory` unpacked. Any other section has its `bytes`. */
export function sectionsOf(save) {
  const input = reader(save.subarray(12, -32));
  const sections = [];
  while (!input.hasEnded()) {
    const section = { tag: input.count(), bytes: input.block() };
    sections.push(section);
    if (section.tag !== Section.image) continue;
    const image = reader(section.bytes);
    for (const name of TEXTS) section[name] = image.block().toString();
    for (const name of ['records', 'memory']) {
      const maxOutputLength = Math.max(image.count(), 1);
      section[name] = inflateRawSync(image.block(), { maxOutputLength });
    }
  }
  return sections;
}

/** An image's `memorySize` replaces the size that it declares. */
export function saveOf(sections) {
  const parts = sections.flatMap((section) => {
    const { tag, records, memory, memorySize = memory?.length } = section;
    if (!records) return [count(tag), block(section.bytes)];
    const texts = TEXTS.map((name) => block(Buffer.from(section[name])));
    const packed = (size, bytes) => [count(size), block(deflateRawSync(bytes, { level: 1 }))];
    return [
      count(tag),
      block(Buffer.concat([...texts, ...packed(records.length, records), ...packed(memorySize, memory)])),
    ];
  });
  const body = Buffer.concat([Buffer.from('PLUGSAVE\x02\0\0\0'), ...parts]);
  return Buffer.concat([body, createHash('sha256').update(body).digest()]);
}
