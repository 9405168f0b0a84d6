import type { ErrorObject } from 'ajv';
import type { BundleFiles } from '../../contract/bundle.js';
import { type ErrorDetails, PluginError } from '../../contract/errors.js';
import { didYouMean, listOf } from '../../contract/text.js';
import { copyData } from '../../contract/values/copy-data.js';
import { toJson } from '../../contract/values/json.js';
import type { Verdict } from '../../contract/values/json-schema.js';
import { measureValue, NO_CLASSES } from '../../contract/values/kinds.js';
import { describeValue, isPlainObject, ValueWalk } from '../../contract/values/values.js';
import type { Secrets } from '../secrets.js';
import { applyEnvironment } from './environment.js';
import { applySchema } from './schema.js';

export type Config = Record<string, unknown>;

type Issue = NonNullable<ErrorDetails['issues']>[number];

const MAX_ISSUES = 20;
const MAX_ISSUES_IN_MESSAGE = 5;

export interface Layers {
  readonly id: string;
  readonly schema: Readonly<Config> | undefined;
  /** The bundle that the schema came from. */
  readonly files: BundleFiles;
  readonly settings: Readonly<Config>;
  /** Where the host gave `settings`, for errors. */
  readonly origin: string;
  readonly readsEnvironment: boolean;
}

/** `upper`, with what it lacks taken from `lower`, at every level of tables. */
export function layOver(lower: Config, upper: Config): Config {
  const merged = { ...lower, ...upper };
  for (const [key, below] of Object.entries(lower)) {
    const above = Object.hasOwn(upper, key) ? upper[key] : undefined;
    if (isPlainObject(below) && isPlainObject(above)) merged[key] = layOver(below, above);
  }
  return merged;
}

/** The schema's defaults, then the host's settings, then the environment; validated. */
export async function resolveConfig(layers: Layers, secrets: Secrets): Promise<Config> {
  const config = copyData(layers.settings) as Config;
  const variables = layers.readsEnvironment ? applyEnvironment(layers.id, config, layers.schema) : new Map();
  if (!layers.schema) return config;
  const verdict = await applySchema(layers.schema, config, layers.files);
  // Defaults can multiply through references, so the result is held to the limits of any value.
  measureValue(config, new ValueWalk('the [config] schema', undefined, { crossing: 'data' }), NO_CLASSES);
  for (const [pointer, value] of verdict.secrets) secrets.addSetting(keysOf(pointer), value);
  if (verdict.errors.length === 0) return config;
  const found = verdict.errors.slice(0, MAX_ISSUES).map((error) => describe(error, verdict, layers, variables));
  const sentences = found.slice(0, MAX_ISSUES_IN_MESSAGE).map(({ sentence }) => sentence);
  const issues = found.map(({ path, message }) => secrets.hideIn({ path, message }) as Issue);
  throw new PluginError('BAD_CONFIG', secrets.hide(`${sentences.join(' ')} Correct it there.`), {
    details: { issues },
  });
}

/** The keys in a JSON pointer. */
function keysOf(pointer: string): string[] {
  return pointer
    .split('/')
    .slice(1)
    .map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~'));
}

/** The issue's `message` says only what is wrong. The `sentence` also names the setting, its value and where that came from. */
function describe(
  error: ErrorObject,
  verdict: Verdict,
  layers: Layers,
  variables: ReadonlyMap<string, string>,
): Issue & { sentence: string } {
  const { missingProperty, additionalProperty, allowedValues } = error.params;
  const named: string | undefined = missingProperty ?? additionalProperty;
  const path = [...keysOf(error.instancePath), ...(named === undefined ? [] : [named])];
  const setting = path.length ? `The setting ${path.join('.')}` : 'The set of settings';
  if (missingProperty !== undefined)
    return { path, message: 'is required', sentence: `${setting} is required, but ${layers.origin} does not give it.` };
  const covers = (outer: string): boolean => keysOf(outer).every((key, index) => key === path[index]);
  const variable = [...variables].findLast(([set]) => covers(set))?.[1];
  const given =
    path.reduce((table: unknown, key) => (table as Config | undefined)?.[key], layers.settings) !== undefined;
  const origin = variable
    ? `the environment variable ${variable}`
    : given
      ? layers.origin
      : 'the default in config.toml';
  // An unknown key may be a misspelt secret, so its value is not shown.
  if (named !== undefined) {
    const hint = didYouMean(named, Object.keys(error.parentSchema?.properties ?? {}));
    return { path, message: 'is unknown', sentence: `${setting}, from ${origin}, is unknown.${hint}` };
  }
  const secret = [...verdict.secrets.keys()].some(covers);
  const choices =
    Array.isArray(allowedValues) && !secret
      ? `: ${listOf(allowedValues.map((value) => String(typeof value === 'bigint' ? value : toJson(value))))}`
      : '';
  const message = `${error.message}${choices}`;
  const value = secret ? 'a hidden value' : describeValue(error.data);
  return { path, message, sentence: `${setting} is ${value}, from ${origin}, but ${message}.` };
}
