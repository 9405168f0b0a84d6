// Structured clones as bytes. `v8.serialize` differs from `postMessage`: it gives typed arrays as views on the message.
import { Deserializer, Serializer } from 'node:v8';

export function serialize(value: unknown): Uint8Array {
  const serializer = new Serializer();
  serializer.writeHeader();
  serializer.writeValue(value);
  return serializer.releaseBuffer();
}

export function deserialize(bytes: Uint8Array): unknown {
  const deserializer = new Deserializer(bytes);
  deserializer.readHeader();
  return deserializer.readValue();
}
