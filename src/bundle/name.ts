import { Bundle } from '../contract/bundle.js';
import { PluginError } from '../contract/errors.js';
import { quote } from '../contract/text.js';
import { isVersion } from './versions.js';

const ID = /^[^\p{C}/\\]+$/u;
export const FORMAT = /^[A-Za-z][A-Za-z0-9_-]*$/;

/** Reads `<id>-v<version>.<format>`, with or without `.zip` after it. */
export function tryParseName(fileName: string): Bundle | undefined {
  const name = fileName.normalize('NFC').replace(/\.zip$/i, '');
  const dot = name.lastIndexOf('.');
  const format = name.slice(dot + 1);
  if (!FORMAT.test(format) || format.toLowerCase() === 'zip') return undefined;
  for (let at = name.indexOf('-v', 1); at !== -1 && at < dot; at = name.indexOf('-v', at + 1)) {
    const id = name.slice(0, at);
    const version = name.slice(at + 2, dot);
    if (isVersion(version)) return ID.test(id) ? new Bundle(id, version, format) : undefined;
  }
  return undefined;
}

/** Reads a name of the form `<id>-v<version>.<format>`, with or without `.zip`. Throws `BAD_BUNDLE_NAME` for any other name. */
export function parseBundleName(fileName: string): Bundle {
  return parseName(String(fileName));
}

export function parseName(fileName: string): Bundle {
  const bundle = tryParseName(fileName);
  if (bundle) return bundle;
  throw new PluginError('BAD_BUNDLE_NAME', `${quote(fileName)} ${misnamed(fileName, [])}`);
}

/** Says how to name a bundle. `formats` are the registered ones; `format` and `version` are what its files show. */
export function misnamed(fileName: string, formats: readonly string[], format?: string, version?: unknown): string {
  const name = suggestName(
    fileName,
    formats,
    format,
    typeof version === 'string' && isVersion(version) ? version : undefined,
  );
  return `is not named <id>-v<version>.<format>, with a version of three numbers. Rename it to ${name}.`;
}

/** What browsers and file managers add to the name of a second copy. */
const COPY_MARK = /\s*\(\d+\)|(?:\s-)?\s[Cc]opy(?:\s\d+)?|\s\d+(?=\.\D|$)/g;
const LOOSE_VERSION = /^(.+?)[-_. @]+[vV]?(\d+)(?:\.(\d+))?(?:\.(\d+))?((?:[-+][0-9A-Za-z.+-]+)?)(?:\.\d+)*$/;

function suggestName(fileName: string, formats: readonly string[], found?: string, stated?: string): string {
  const zip = /\.zip$/i.test(fileName) ? '.zip' : '';
  const name = fileName
    .replace(COPY_MARK, '')
    .replace(/(\.zip)+$/i, '')
    .trim();
  if (tryParseName(name)) return name + zip;
  const last = /\.([A-Za-z][\w-]*)$/.exec(name);
  const ending = last && (!found || formats.includes(last[1])) ? last : undefined;
  const format = ending?.[1] ?? found ?? (formats.length === 1 ? formats[0] : '<format>');
  const stem = ending ? name.slice(0, ending.index) : name;
  const [, id = stem || 'name', major = '1', minor = '0', patch = '0', rest = ''] = LOOSE_VERSION.exec(stem) ?? [];
  const version = [major, minor, patch].map(Number).join('.');
  return `${id}-v${stated ?? (isVersion(version + rest) ? version + rest : version)}.${format}${zip}`;
}

/** Whether something in a plugin folder was meant as a bundle, however it is named. */
export function looksLikeBundle(fileName: string, formats: readonly string[]): boolean {
  if (/^[.#]|~$/.test(fileName)) return false;
  const format = tryParseName(fileName)?.format;
  if (format && formats.includes(format)) return true;
  if (/\.(bak|orig|tmp|swp|part|crdownload|md|txt|sig|sha256|d\.lua|d\.ts)$/i.test(fileName)) return false;
  if (format) return true;
  const name = fileName.replace(COPY_MARK, '').toLowerCase();
  const isArchive = /\.(zip|7z|rar|tar|tgz|tar\.gz)$/.test(name);
  return (
    isArchive || formats.some((format) => name.endsWith(`.${format.toLowerCase()}`)) || /-v\d+(\.\d+)*$/.test(name)
  );
}
