import { isDate, isMap, isSet } from './bytes/bytes.js';

/**
 * Any value as text, much as Node shows it. Errors are searched for secrets in this text, and a browser's console opens
 * every member of a value. So nothing is left out but what lies deeper than `depth`, and what only a getter gives.
 */
export function inspect(value: unknown, { depth }: { depth: number; [option: string]: unknown }): string {
  const seen = new Set<unknown>();
  const show = (part: unknown, levels: number): string => {
    if (typeof part === 'string') return `'${part}'`;
    if (typeof part === 'function') return '[Function]';
    if (typeof part !== 'object' || part === null) return String(part);
    if (seen.has(part) || levels < 0 || ArrayBuffer.isView(part)) return '[Object]';
    seen.add(part);
    // Unlike `instanceof`, this also knows a value from another frame.
    const kind = Object.prototype.toString.call(part).slice('[object '.length, -1);
    if (isDate(part) || ['URL', 'URLSearchParams', 'RegExp', 'String'].includes(kind)) return String(part);
    const isError = part instanceof Error || /^(Error|DOMException)$/.test(kind);
    const isArray = Array.isArray(part);
    const members = Array.from(contentsOf(part, kind), (item) => show(item, levels - 1));
    for (const key of Reflect.ownKeys(part)) {
      if (isArray ? key === 'length' : isError && (key === 'stack' || key === 'message')) continue;
      const member = Object.getOwnPropertyDescriptor(part, key);
      const label = isArray && /^\d+$/.test(String(key)) ? '' : `${String(key)}: `;
      members.push(label + (member?.get ? '[Getter]' : show(member?.value, levels - 1)));
    }
    const [open, close] = isArray || isMap(part) || isSet(part) ? '[]' : '{}';
    const body = members.length > 0 ? `${open} ${members.join(', ')} ${close}` : open + close;
    return isError ? `${headOf(part as Error)} ${body}` : body;
  };
  return show(value, depth);
}

/** What one of the browser's own objects holds outside its members. */
function contentsOf(part: object, kind: string): Iterable<unknown> {
  if (kind === 'Request' || kind === 'Response') return [(part as Request).url, (part as Request).headers];
  const isList = isMap(part) || isSet(part) || kind === 'Headers' || kind === 'FormData';
  return isList ? (part as Iterable<unknown>) : [];
}

/** Only in Chromium does a stack begin with the message. */
function headOf(error: Error): string {
  const text = Error.prototype.toString.call(error);
  const stack = String(error.stack ?? '');
  return stack.startsWith(text) ? stack : `${text}\n${stack}`;
}
