/** The name that the fewest edits make of `given`, whatever its case and dashes; nothing if that is more than `most`. */
export function nearest(given: string, names: readonly string[], most = Infinity): string | undefined {
  const fold = (name: string): string => name.slice(0, 100).toLowerCase().replace(/[_-]/g, '');
  const wanted = fold(given);
  // A name that is cut short is nearer than its count of edits says.
  const costs = names
    .map(fold)
    .map((name) =>
      wanted.length > 2 && name.startsWith(wanted) ? Math.min(1, name.length - wanted.length) : edits(wanted, name),
    );
  const least = Math.min(...costs);
  return least <= most ? names[costs.indexOf(least)] : undefined;
}

function edits(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let at = 0; at < from.length; at++) {
    const next = [at + 1];
    for (let index = 0; index < to.length; index++)
      next.push(Math.min(row[index] + Number(from[at] !== to[index]), row[index + 1] + 1, next[index] + 1));
    row = next;
  }
  return row[to.length];
}
