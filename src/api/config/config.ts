import type { ErrorObject } from 'ajv';
import { PluginError } from '../../contract/errors.js';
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

interface Layers {
  readonly id: string;
  readonly schema: Readonly<Config> | undefined;
  readonly settings: Readonly<Config>;
  /** Where the host gave `settings`, for errors. */
  readonly origin: string;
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
  const variables = applyEnvironment(layers.id, config, layers.schema);
  if (!layers.schema) return config;
  const verdict = await applySchema(layers.schema, config);
  // Defaults can multiply through references, so the result is held to the limits of any value.
  measureValue(config, new ValueWalk('the [config] schema', undefined, { crossing: 'data' }), NO_CLASSES);
  for (const value of verdict.secrets.values()) secrets.add(value);
  if (verdict.errors.length === 0) return config;
  const problems = verdict.errors.slice(0, 5).map((error) => describe(error, verdict, layers, variables));
  throw new PluginError('BAD_CONFIG', secrets.hide(`${problems.join(' ')} Correct it there.`));
}

function describe(
  error: ErrorObject,
  verdict: Verdict,
  layers: Layers,
  variables: ReadonlyMap<string, string>,
): string {
  const { missingProperty, additionalProperty, allowedValues } = error.params;
  const named = missingProperty ?? additionalProperty;
  const pointer = error.instancePath + (named === undefined ? '' : `/${named}`);
  const keys = pointer
    .split('/')
    .slice(1)
    .map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~'));
  const setting = keys.length ? `The setting ${keys.join('.')}` : 'The set of settings';
  if (missingProperty !== undefined) return `${setting} is required, but ${layers.origin} does not give it.`;
  const covers = (outer: string): boolean => `${pointer}/`.startsWith(`${outer}/`);
  const variable = [...variables].findLast(([set]) => covers(set))?.[1];
  const given =
    keys.reduce((table: unknown, key) => (table as Config | undefined)?.[key], layers.settings) !== undefined;
  const origin = variable
    ? `the environment variable ${variable}`
    : given
      ? layers.origin
      : 'the default in config.toml';
  // An unknown key may be a misspelt secret, so its value is not shown.
  if (named !== undefined)
    return `${setting}, from ${origin}, is unknown.${didYouMean(named, Object.keys(error.parentSchema?.properties ?? {}))}`;
  const secret = [...verdict.secrets.keys()].some(covers);
  const choices =
    Array.isArray(allowedValues) && !secret
      ? `: ${listOf(allowedValues.map((value) => String(typeof value === 'bigint' ? value : toJson(value))))}`
      : '';
  return `${setting} is ${secret ? 'a hidden value' : describeValue(error.data)}, from ${origin}, but ${error.message}${choices}.`;
}
