/** One conversion of C's `printf`, such as `%-8.2f`. */
export interface Conversion {
  readonly flags: string;
  readonly width: number;
  readonly precision: number | undefined;
  readonly letter: string;
}

const FRACTION_BITS = 52n;
const HEX_DIGITS = 13;
const EXPONENT_BIAS = 1023;
const DEFAULT_PRECISION = 6;
const RADIXES: Record<string, number> = { o: 8, x: 16, X: 16 };

/** The absolute value of a finite number is `mantissa * 2 ** (exponent - 52)`. Unless it is 0, the mantissa has 53 bits. */
function split(value: number): { mantissa: bigint; exponent: number } {
  if (value === 0) return { mantissa: 0n, exponent: 0 };
  const [bits] = new BigUint64Array(Float64Array.of(Math.abs(value)).buffer);
  const biased = Number(bits >> FRACTION_BITS);
  const fraction = BigInt.asUintN(Number(FRACTION_BITS), bits);
  if (biased > 0) return { mantissa: fraction | (1n << FRACTION_BITS), exponent: biased - EXPONENT_BIAS };
  const shift = Number(FRACTION_BITS) + 1 - fraction.toString(2).length;
  return { mantissa: fraction << BigInt(shift), exponent: 1 - EXPONENT_BIAS - shift };
}

/** A tie goes to the even number, as in C. JavaScript's `toFixed` rounds it up. */
function divide(top: bigint, bottom: bigint): bigint {
  const whole = top / bottom;
  const twiceRest = (top % bottom) * 2n;
  return twiceRest > bottom || (twiceRest === bottom && whole % 2n === 1n) ? whole + 1n : whole;
}

/** The digits of `value * 10 ** places`, rounded to a whole number. */
function scaled(value: number, places: number): string {
  const { mantissa, exponent } = split(value);
  const twos = exponent - Number(FRACTION_BITS);
  const factor = (sign: number): bigint =>
    2n ** BigInt(Math.max(sign * twos, 0)) * 10n ** BigInt(Math.max(sign * places, 0));
  return String(divide(mantissa * factor(1), factor(-1)));
}

function significant(value: number, count: number): { digits: string; exponent: number } {
  if (value === 0) return { digits: '0'.repeat(count), exponent: 0 };
  let exponent = Number(value.toExponential(100).split('e')[1]);
  if (scaled(value, count - 1 - exponent).length > count) exponent++;
  return { digits: scaled(value, count - 1 - exponent), exponent };
}

function withPoint(digits: string, places: number, keepsPoint: boolean): string {
  const padded = digits.padStart(places + 1, '0');
  const at = padded.length - places;
  return `${padded.slice(0, at)}${places > 0 || keepsPoint ? '.' : ''}${padded.slice(at)}`;
}

function signed(exponent: number, width: number): string {
  return (exponent < 0 ? '-' : '+') + String(Math.abs(exponent)).padStart(width, '0');
}

function decimal(value: number, style: string, precision: number, isAlternate: boolean): string {
  if (style === 'f') return withPoint(scaled(value, precision), precision, isAlternate);
  const count = style === 'e' ? precision + 1 : precision || 1;
  const { digits, exponent } = significant(value, count);
  const isPlain = style === 'g' && exponent >= -4 && exponent < count;
  let text = withPoint(digits, count - 1 - (isPlain ? exponent : 0), isAlternate);
  if (style === 'g' && !isAlternate && text.includes('.')) text = text.replace(/\.?0*$/, '');
  return isPlain ? text : `${text}e${signed(exponent, 2)}`;
}

function hexadecimal(value: number, precision: number | undefined, isAlternate: boolean): string {
  const { mantissa, exponent } = split(value);
  const places = precision ?? HEX_DIGITS;
  const digits = divide(mantissa << BigInt(4 * places), 1n << FRACTION_BITS).toString(16);
  let text = withPoint(digits, places, isAlternate);
  if (precision === undefined) text = text.replace(isAlternate ? /0*$/ : /\.?0*$/, '');
  return `${text}p${signed(exponent, 1)}`;
}

function signOf(isNegative: boolean, flags: string): string {
  return isNegative ? '-' : flags.includes('+') ? '+' : flags.includes(' ') ? ' ' : '';
}

/** Fills the conversion's width. Zeros go between the prefix and the body. */
export function justify({ flags, width }: Conversion, body: string, prefix = '', takesZeros = false): string {
  if (flags.includes('-')) return (prefix + body).padEnd(width);
  return takesZeros && flags.includes('0')
    ? prefix + body.padStart(width - prefix.length, '0')
    : (prefix + body).padStart(width);
}

/** `%a`, `%e`, `%f` and `%g`, and their capitals. */
export function printFloat(conversion: Conversion, value: number): string {
  const { flags, precision, letter } = conversion;
  const style = letter.toLowerCase();
  const isAlternate = flags.includes('#');
  const sign = signOf(value < 0 || Object.is(value, -0), flags);
  let text: string;
  if (!Number.isFinite(value)) text = justify(conversion, Number.isNaN(value) ? 'nan' : 'inf', sign);
  else if (style === 'a') text = justify(conversion, hexadecimal(value, precision, isAlternate), `${sign}0x`, true);
  else text = justify(conversion, decimal(value, style, precision ?? DEFAULT_PRECISION, isAlternate), sign, true);
  return letter === style ? text : text.toUpperCase();
}

/** `%d`, `%i`, `%u`, `%o`, `%x` and `%X`. The last four show a negative number in `bits` bits. */
export function printInteger(conversion: Conversion, value: bigint, bits: number): string {
  const { flags, precision, letter } = conversion;
  const isSigned = letter === 'd' || letter === 'i';
  const size = value >= 0n ? value : isSigned ? -value : BigInt.asUintN(bits, value);
  let digits = (size === 0n ? '' : size.toString(RADIXES[letter] ?? 10)).padStart(precision ?? 1, '0');
  let prefix = isSigned ? signOf(value < 0n, flags) : '';
  if (flags.includes('#') && letter === 'o' && !digits.startsWith('0')) digits = `0${digits}`;
  if (flags.includes('#') && RADIXES[letter] === 16 && size !== 0n) prefix = '0x';
  const text = justify(conversion, digits, prefix, precision === undefined);
  return letter === 'X' ? text.toUpperCase() : text;
}
