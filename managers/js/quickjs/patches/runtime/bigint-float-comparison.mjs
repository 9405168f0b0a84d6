// When a bigint and a float have the same sign and different exponents, the one with the smaller exponent counts as
// less, even if both are negative. So `-5n < -1.5` is false.
export function bigintFloatComparison(patcher) {
  const compare = patcher.edit('js_bigint_float64_cmp', { bigintExponent: 0, floatExponent: 2, isNegative: 3 });
  compare.insertAfter('#-1 #1 (i32.lt_s %bigintExponent %floatExponent)', '%isNegative i32.xor');
}
