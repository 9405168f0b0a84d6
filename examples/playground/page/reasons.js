/** `^2` reads as `2`, and `*` as nothing. */
const versionIn = (range) => (range === '*' ? '' : ` ${range.replace(/^\^/, '')}`);

const WORDINGS = {
  MISSING_DEPENDENCY({ id, range, found }, { nameOf, isEnabled }) {
    const needs = `Needs ${nameOf(id)}${versionIn(range)}`;
    if (found.length === 0) return `${needs}, which is not installed.`;
    return `${needs}. You have ${found.join(' and ')}${isEnabled(id) ? '' : ', and it is turned off'}.`;
  },
  DEPENDENCY_FAILED: ({ id }, { nameOf }) => `Needs ${nameOf(id)}, which cannot start.`,
  DEPENDENCY_CYCLE: ({ id }, { nameOf }) => `It and ${nameOf(id)} wait for each other. Tell their authors.`,
  CONFLICT: ({ id }, { nameOf }) => `Does not work together with ${nameOf(id)}. Turn one of them off.`,
  INCOMPATIBLE_HOST: ({ range }) => `Made for version${versionIn(range)} of the game.`,
  PERMISSION_DENIED: ({ permission }) => `Wants a right that the game does not give it: ${permission}.`,
  BAD_CONFIG: ({ issues }) => issues.map(({ path, message }) => `The setting ${path.join('.')} ${message}.`).join(' '),
};

/** Says why a mod does not run, in a player's words. It takes a problem of a plan, or an error. */
export function reasonFor({ code, details, location }, mods) {
  if (details && WORDINGS[code]) return WORDINGS[code](details, mods);
  if (code === 'TIMEOUT' || code === 'OUT_OF_MEMORY') return 'Stopped, because it would have held up the game.';
  if (location) return `Has a mistake in line ${location.line} of ${location.file}. Tell its author.`;
  return 'Damaged or incomplete. Get it again from its author.';
}
