// Babel keeps each error that it reads past, at over a kilobyte, and one character of source can cause one. It has no
// option to limit them. But for each error it asks whether the place is an instance of `Position`, so that is counted.

/** This includes the errors of readings that Babel tries and gives up, of which a valid file has some. */
const MAX_ERRORS = 100_000;

/** Runs `parse`, and throws if Babel meets too many errors in it. */
export function withErrorLimit<Result>(babel: typeof import('@babel/parser'), parse: () => Result): Result {
  const Position = babel.parseExpression('0').loc?.start.constructor as new () => object;
  const stopCounting = (): boolean => Reflect.deleteProperty(Position, Symbol.hasInstance);
  let errors = 0;
  const count = (place: object): boolean => {
    // Babel would take a `SyntaxError` as a reason to try another reading.
    if (++errors > MAX_ERRORS) throw new Error('it has too many errors. Check it with tsc, or split the file');
    return Object.getPrototypeOf(place) === Position.prototype;
  };
  Object.defineProperty(Position, Symbol.hasInstance, { value: count, configurable: true });
  // A timeout skips `finally`, and the host may use the same copy of Babel.
  void Promise.resolve().then(stopCounting);
  try {
    return parse();
  } finally {
    stopCounting();
  }
}
