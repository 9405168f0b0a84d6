import { MAX_ARGUMENTS } from '../../src/contract/argument-count.js';
import { type Call, type LoadContext, PluginError, type Signature } from '../../src/index.js';
import { type Bytes, toBytes, viewOf } from '../../src/platform/bytes/bytes.js';
import { type FunctionType, ValueWalk } from '../../src/sandbox/index.js';
import { BYTES, COUNT, converted, type Fields, field, mapOf, maybe, recordOf, TEXT } from '../shared/images.js';
import { Blocks } from './blocks.js';
import { callHost, fromNumberType, toNumberType } from './host-calls.js';
import { bareImports, type Imports, type Instance } from './instance.js';
import { fromBlock, isBlock, toBlock } from './number-blocks.js';
import { fromPayload, type Sorter, toPayload } from './payload.js';

const MAX_TEXT = 128 * 1024;
/** What the host spends on keeping one var. */
const BOOKKEEPING = 256;
const TRACE_LEVEL = 0;
/** The imports whose arguments the host frees, as the kits expect. */
const TAKES_ITS_BLOCKS = /^(var_|config_get|log_|http_request)/;

/** The parts of `api` that a plugin can import as it does a host function. */
const FROM_API = new Map<string, 'contribute' | 'emit'>([
  ['plugbay_contribute', 'contribute'],
  ['plugbay_emit', 'emit'],
]);
const NAME_AND_JSON: Signature = { inputs: ['string', 'any'] };

const wide = new BigInt64Array(1);
const halves = new Int32Array(wide.buffer);

/** As `Number`, which is a slow call, for an offset below 2^31. Any other is -1. */
function toOffset(offset: bigint): number {
  wide[0] = offset;
  return halves[1] === 0 && halves[0] >= 0 ? halves[0] : -1;
}

/** `api.fetch` works out the length from the body, and takes none that is given. */
function withoutLength(headers: Record<string, string> | undefined): Record<string, string> | undefined {
  if (typeof headers !== 'object' || Array.isArray(headers)) return headers;
  return Object.fromEntries(Object.entries(headers).filter(([name]) => name.toLowerCase() !== 'content-length'));
}

/** One call's input and results, as offsets into the blocks. */
interface Frame {
  input: number;
  inputLength: number;
  output: number;
  outputLength: number;
  error: number;
}

const VARS = mapOf(
  TEXT,
  converted(BYTES, (value: Bytes) => value, viewOf),
);
const HEADERS = converted(
  mapOf(TEXT, TEXT),
  (headers: Record<string, string>) => new Map(Object.entries(headers)),
  (map) => Object.fromEntries(map),
);
const RESPONSE = maybe(recordOf({ status: COUNT, headers: HEADERS }));

const newFrame = (input = 0, inputLength = 0): Frame => ({ input, inputLength, output: 0, outputLength: 0, error: 0 });

/** The host's side of the Extism interface, for one plugin. */
export class Extism {
  /** The imports from `extism:host/env`. */
  readonly imports: Imports;
  readonly #context: LoadContext;
  readonly #instance: () => Instance;
  readonly #blocks: Blocks;
  readonly #sorter: Sorter;
  #vars = new Map<string, Bytes>();
  #frame = newFrame();
  #response: { status: number; headers: Record<string, string> } | undefined;

  constructor(context: LoadContext, instance: () => Instance, sorter: Sorter) {
    const blocks = new Blocks((bytes) => instance().charge(bytes));
    const { api } = context;
    const store = (content: string | Uint8Array | undefined): bigint =>
      content === undefined ? 0n : BigInt(blocks.store(content));
    const logAt = (level: keyof typeof api.log) => (offset: bigint) =>
      callHost(instance(), 'api.log', {}, () => api.log[level](this.#text(offset)));
    /** Every byte and word of a call's data comes through here. */
    const counted = (offset: bigint): number => {
      instance().countImport();
      return toOffset(offset);
    };
    const inInput = (offset: number, size: number): number =>
      offset >= 0 && offset + size <= this.#frame.inputLength ? this.#frame.input + offset : 0;
    const accessors: Imports = {
      load_u8: (offset: bigint) => blocks.loadByte(counted(offset)),
      load_u64: (offset: bigint) => blocks.loadWord(counted(offset)),
      store_u8: (offset: bigint, value: number) => blocks.storeByte(counted(offset), value),
      store_u64: (offset: bigint, value: bigint) => blocks.storeWord(counted(offset), value),
      input_load_u8: (offset: bigint) => blocks.loadByte(inInput(counted(offset), 1)),
      input_load_u64: (offset: bigint) => blocks.loadWord(inInput(counted(offset), 8)),
    };
    for (const accessor of Object.values(accessors)) bareImports.add(accessor);
    this.#context = context;
    this.#instance = instance;
    this.#blocks = blocks;
    this.#sorter = sorter;
    this.imports = {
      alloc: (length: bigint) => BigInt(blocks.allocate(Number(length))),
      free: (offset: bigint) => blocks.free(Number(offset)),
      length: (offset: bigint) => BigInt(blocks.length(Number(offset))),
      length_unsafe: (offset: bigint) => BigInt(blocks.length(Number(offset))),
      ...accessors,
      input_offset: () => BigInt(this.#frame.input),
      input_length: () => BigInt(this.#frame.inputLength),
      output_set: (offset: bigint, length: bigint) => {
        this.#frame.output = Number(offset);
        this.#frame.outputLength = Number(length);
      },
      error_set: (offset: bigint) => void Object.assign(this.#frame, { error: Number(offset) }),
      config_get: (key: bigint) => {
        const name = this.#text(key);
        instance().checkDeadline();
        return Object.hasOwn(api.config, name)
          ? store(toPayload(api.config[name], new ValueWalk(`the setting ${name}`), sorter))
          : 0n;
      },
      var_get: (key: bigint) => {
        instance().checkDeadline();
        return store(this.#vars.get(this.#key(key)));
      },
      var_set: (key: bigint, value: bigint) =>
        this.#setVar(this.#key(key), value === 0n ? undefined : blocks.view(Number(value))),
      http_request: (request: bigint, body: bigint) =>
        store(this.#request(this.#text(request), blocks.view(Number(body)))),
      http_status_code: () => this.#response?.status ?? 0,
      http_headers: () => store(this.#response && JSON.stringify(this.#response.headers)),
      get_log_level: () => TRACE_LEVEL,
      log_trace: logAt('debug'),
      log_debug: logAt('debug'),
      log_info: logAt('info'),
      log_warn: logAt('warn'),
      log_error: logAt('error'),
    };
    for (const name of Object.keys(this.imports).filter((each) => TAKES_ITS_BLOCKS.test(each))) {
      const use = this.imports[name] as (...offsets: bigint[]) => unknown;
      this.imports[name] = (...offsets: bigint[]) => {
        // The result is allocated first, so that an older kit which frees the arguments itself cannot free that.
        const result = use(...offsets);
        for (const offset of offsets) blocks.free(Number(offset));
        return result;
      };
    }
  }

  /** Runs an export, between the instance's `enter` and `leave`. Several arguments go in as one list. */
  run(call: Call, name: string, code: () => unknown, args: readonly unknown[]): unknown {
    const instance = this.#instance();
    const outer = this.#frame;
    try {
      const walk = new ValueWalk(name, instance.checkTime);
      walk.position = 1;
      const { inputs, output, extism: style } = call.signature;
      const input = this.#blocks.store(
        args.length > 1
          ? toPayload(args, walk, this.#sorter)
          : toBlock(args[0], inputs?.[0], style, walk, this.#sorter),
      );
      const frame = newFrame(input, this.#blocks.length(input));
      this.#frame = frame;
      const status = instance.callExport(code);
      if (status || frame.error)
        throw new PluginError(
          'SCRIPT_ERROR',
          this.#text(BigInt(frame.error)) || `it returned the code ${status}, with no message`,
        );
      const bytes = this.#blocks.view(frame.output, frame.outputLength);
      const outputWalk = new ValueWalk(name, instance.checkTime);
      return style ? fromBlock(() => bytes, output, style, outputWalk) : fromPayload(bytes, output, outputWalk);
    } finally {
      this.#frame = outer;
      if (instance.depth === 1 && !instance.fault) this.#blocks.reset();
    }
  }

  /** The keys and the values of its vars. */
  get vars(): (string | Uint8Array)[] {
    return [...this.#vars].flat();
  }

  get fields(): Fields {
    const setVars = (vars: ReadonlyMap<string, Bytes>): void => {
      this.#vars = new Map(vars);
      // A fault leaves them as they were.
      this.#blocks.reset();
    };
    return {
      vars: field(VARS, () => new Map(this.#vars), setVars),
      response: field(
        RESPONSE,
        () => this.#response,
        (response) => (this.#response = response),
      ),
    };
  }

  /** Counts the vars from an image toward the plugin's memory. */
  chargeForVars(): void {
    for (const [key, value] of this.#vars) this.#instance().charge(key.length + value.length + BOOKKEEPING);
  }

  /** A host function as an import. Each `i64` is a block, unless the signature says otherwise; any other type is a number. */
  hostFunction(name: string, { inputs, outputs }: FunctionType): Imports[string] | undefined {
    const { api, signatures } = this.#context;
    const own = FROM_API.get(name);
    const fn = api.host[name] ?? (own && api[own]);
    if (!fn || outputs.length > 1) return undefined;
    const signature = signatures[name] ?? NAME_AND_JSON;
    const { output, extism: style } = signature;
    const isList = !style && inputs.length === 1 && inputs[0] === 'i64' && (signature.inputs?.length ?? 0) > 1;
    return (...given: unknown[]) => {
      const instance = this.#instance();
      const walk = new ValueWalk(name, instance.checkTime);
      const args = given.map((value, index) => {
        const type = isList ? 'list' : signature.inputs?.[index];
        walk.position = index + 1;
        return inputs[index] === 'i64' && isBlock(type, style)
          ? fromBlock(() => this.#blocks.view(Number(value)), type, style, walk)
          : fromNumberType(value, type);
      });
      const result = callHost(instance, name, signature, () =>
        fn(...(isList && Array.isArray(args[0]) ? args[0].slice(0, MAX_ARGUMENTS + 1) : args)),
      );
      if (outputs[0] !== 'i64' || !isBlock(output, style))
        return outputs[0] && toNumberType(result, outputs[0], `the result of ${name}`);
      const content = toBlock(result, output, style, new ValueWalk(name, instance.checkTime), this.#sorter);
      return BigInt(this.#blocks.store(content));
    };
  }

  #text(offset: bigint): string {
    return this.#blocks.view(Number(offset)).toString('utf8', 0, MAX_TEXT);
  }

  #key(offset: bigint): string {
    return this.#blocks.view(Number(offset)).toString('latin1');
  }

  #setVar(key: string, value: Bytes | undefined): void {
    const cost = (content: Bytes | undefined): number => (content ? key.length + content.length + BOOKKEEPING : 0);
    this.#instance().checkDeadline();
    this.#instance().charge(cost(value) - cost(this.#vars.get(key)));
    // Not from Node's shared pool, of which a small var would keep 8 KB alive.
    if (value) this.#vars.set(key, viewOf(new Uint8Array(value)));
    else this.#vars.delete(key);
  }

  #request(json: string, body: Bytes): string | Uint8Array {
    const { api } = this.#context;
    const { url, method, headers, header } = (fromPayload(
      toBytes(json),
      'map',
      new ValueWalk('its HTTP request', this.#instance().checkTime),
    ) ?? {}) as Record<string, never>;
    const options = {
      method: method || undefined,
      headers: withoutLength(headers ?? header ?? undefined),
      body: body.length > 0 ? new Uint8Array(body) : undefined,
      bytes: true,
    };
    const response = callHost(this.#instance(), 'an HTTP request', { async: true }, () =>
      api.fetch(url, options),
    ) as Awaited<ReturnType<typeof api.fetch>>;
    this.#response = { status: response.status, headers: response.headers };
    return response.body;
  }
}
