// A dot after a hexadecimal, octal or binary number is read as the start of a fraction, so `0xff.toString(2)` is a
// syntax error. Upstream: 66afb72.
const INTEGER_ONLY = 1;

export function radixLiteralMembers(patcher) {
  const parseNumber = patcher.edit('js_atof', { radix: 3, flags: 4 });
  parseNumber.insertAfter(
    `(br_if $afterFraction (i32.and %flags #${INTEGER_ONLY}))`,
    '(br_if $afterFraction (i32.ne %radix #10))',
  );
}
