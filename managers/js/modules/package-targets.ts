// The `exports` and `imports` of a package.json, as Node reads them. No pattern becomes a regular expression, so the
// time is in step with the file's length.

const MAX_DEPTH = 32;
const MAX_TARGETS = 16;
const MAX_TARGET_LENGTH = 4096;

type Table = Readonly<Record<string, unknown>>;

const isTable = (value: unknown): value is Table => typeof value === 'object' && value !== null;

/** The targets for a request such as `.`, `./sub` or `#name`, the best first. None if the package does not offer it. */
export function packageTargets(field: unknown, request: string, conditions: readonly string[]): string[] {
  const hasSubpaths = isTable(field) && Object.keys(field).some((key) => /^[.#]/.test(key));
  const table = hasSubpaths ? field : { '.': field };
  const targetsOf = (key: string): string[] => chosen(table[key], conditions, 0)?.slice(0, MAX_TARGETS) ?? [];
  if (Object.hasOwn(table, request)) return targetsOf(request);
  const matches = Object.keys(table).flatMap((key) => {
    const matched = matchedBy(key, request);
    return matched ? { key, matched } : [];
  });
  if (matches.length === 0) return [];
  const filled = ({ key, matched }: (typeof matches)[number]): string[] =>
    targetsOf(key).flatMap((target) => {
      const parts = key.includes('*') ? target.split('*') : [target, ''];
      return (parts.length - 1) * matched.length > MAX_TARGET_LENGTH ? [] : parts.join(matched);
    });
  const longest = matches.sort((a, b) => b.key.length - a.key.length)[0];
  // Node prefers the longest text before the star. The longest key serves where that leads to no file.
  const best = filled(matches.sort((a, b) => b.key.indexOf('*') - a.key.indexOf('*'))[0]);
  return best.length > 0 ? [...best, ...filled(longest)] : [];
}

/** What a pattern's star stands for in a request. An older kind of key ends in a slash, and has no star. */
function matchedBy(key: string, request: string): string | undefined {
  const [before, after, another] = key.split('*', 3);
  if (another !== undefined || (after === undefined && !key.endsWith('/'))) return undefined;
  if (!request.startsWith(before) || !request.endsWith(after ?? '')) return undefined;
  return request.slice(before.length, request.length - (after?.length ?? 0));
}

/** Nothing if no condition fits, so that the search goes on. An empty list if the package says `null`, which ends it. */
function chosen(target: unknown, conditions: readonly string[], depth: number): string[] | undefined {
  if (typeof target === 'string') return [target];
  if (!isTable(target) || depth > MAX_DEPTH) return [];
  if (Array.isArray(target)) {
    const found = target.map((each) => chosen(each, conditions, depth + 1)).filter((each) => each !== undefined);
    return found.length > 0 || target.length === 0 ? found.flat() : undefined;
  }
  for (const [condition, inner] of Object.entries(target)) {
    const found = (condition === 'default' || conditions.includes(condition)) && chosen(inner, conditions, depth + 1);
    if (found) return found;
  }
  return undefined;
}
