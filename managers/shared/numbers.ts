/** The sign and the payload of a host's NaN depend on how V8 has compiled the code that made it, so guests get one NaN. */
export function withOneNaN(value: number): number {
  return Number.isNaN(value) ? Number.NaN : value;
}
