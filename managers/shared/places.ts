/** Among entries that are sorted by their line and column, finds the last that is not after a place. */
export function lastAtOrBefore<Entry extends readonly [line: number, column: number, ...unknown[]]>(
  entries: readonly Entry[],
  line: number,
  column: number,
): Entry | undefined {
  let low = 0;
  let high = entries.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((entries[middle][0] - line || entries[middle][1] - column) <= 0) low = middle + 1;
    else high = middle;
  }
  return entries[low - 1];
}
