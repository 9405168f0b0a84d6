const HOSTS_ADVICE =
  /( Correct the plugin, or send its author.*| Write it in the plugin's config\.toml.*|, or raise limits\.\w+(?=\.$))/;

/** Gives what to show of an error, with the innermost place in the text `files` that its stack names, if there is one. */
export function problemOf({ code, message, guestStack, details }, files) {
  const paths = Object.keys(files).filter((path) => typeof files[path] === 'string');
  const place = manifestPlaceOf(code, message, paths) ?? placeOf(guestStack, paths);
  // The rest of such a message is about the other mod's code.
  const isBlocked = code === 'DEPENDENCY_FAILED' && details;
  const text = isBlocked ? `It needs ${details.id}, which is broken. Mend that first.` : shorten(message);
  return { code, text, ...place };
}

/** Lua writes `main.lua:3: in function …`, and JavaScript `at tick (main.js:3:8)`. */
function placeOf(stack, paths) {
  for (const frame of typeof stack === 'string' ? stack.split('\n') : []) {
    const [, path, line] = /^\s*(?:at (?:.*? \()?)?(.+?):(\d+)/.exec(frame) ?? [];
    if (paths.includes(path)) return { path, line: Number(line) };
  }
}

function manifestPlaceOf(code, message, paths) {
  if (code === 'BAD_MANIFEST' && paths.includes('config.toml'))
    return { path: 'config.toml', line: Number(/, line (\d+):/.exec(message)?.[1] ?? 1) };
}

export const withoutHostsAdvice = (message) => message.replace(HOSTS_ADVICE, '');

/** An error's message as a line of news. */
export const headline = (message) => withoutHostsAdvice(message.replace(/^(.+?)-v\d\S* failed in [^:]+:/, '$1:'));

/** Beside the code, the mod's name, the place and the advice to a host are of no use. */
function shorten(message) {
  return message
    .slice(0, 400)
    .replace(/^.+? failed in [^:]+: (\S+:\d+: )?/, '')
    .replace(/ \(at \S+:\d+:\d+\)/, '')
    .replace(HOSTS_ADVICE, '');
}
