import { crc32, deflateRawSync } from 'node:zlib';

/** Writes a zip by hand, so that any field can be wrong. An entry is `[name, content, overrides?]`. */
export function makeZip(entries, { comment = '', count = entries.length } = {}) {
  const parts = [];
  const directory = [];
  let offset = 0;
  for (const [name, content, overrides = {}] of entries) {
    const label = Buffer.from(name);
    const bytes = Buffer.from(content);
    const {
      method = 8,
      data = method === 8 ? deflateRawSync(bytes) : bytes,
      size = bytes.length,
      mode = 0o100644,
      extra = Buffer.alloc(0),
      at = offset,
    } = overrides;
    const shared = Buffer.alloc(26);
    shared.writeUInt16LE(20, 0);
    shared.writeUInt16LE(method, 4);
    shared.writeUInt32LE(crc32(bytes), 10);
    shared.writeUInt32LE(data.length, 14);
    shared.writeUInt32LE(size, 18);
    shared.writeUInt16LE(label.length, 22);
    shared.writeUInt16LE(extra.length, 24);
    const tail = Buffer.alloc(14);
    tail.writeUInt32LE(mode * 0x10000, 6);
    tail.writeUInt32LE(at, 10);
    directory.push(Buffer.from('PK\x01\x02\x14\x03', 'latin1'), shared, tail, label, extra);
    if (at !== offset) continue;
    const local = Buffer.concat([Buffer.from('PK\x03\x04'), shared, label, extra, data]);
    parts.push(local);
    offset += local.length;
  }
  const listing = Buffer.concat(directory);
  const end = Buffer.alloc(22);
  end.write('PK\x05\x06');
  end.writeUInt16LE(Math.min(count, 0xffff), 8);
  end.writeUInt16LE(Math.min(count, 0xffff), 10);
  end.writeUInt32LE(listing.length, 12);
  end.writeUInt32LE(offset, 16);
  end.writeUInt16LE(Buffer.byteLength(comment), 20);
  return Buffer.concat([
    ...parts,
    listing,
    ...(count > 0xffff ? [zip64Records(count, listing.length, offset)] : []),
    end,
    Buffer.from(comment),
  ]);
}

function zip64Records(count, size, start) {
  const records = Buffer.alloc(76);
  records.write('PK\x06\x06');
  records.writeUInt32LE(count, 32);
  records.writeUInt32LE(size, 40);
  records.writeUInt32LE(start, 48);
  records.write('PK\x06\x07', 56);
  return records;
}
