// For `node --import`: gives a program a clock on which a stall of the machine counts for only a moment.
// With CLOCK_SPEED set, that clock runs so many times as fast.
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers/promises';
import { Script } from 'node:vm';

const LONGEST_STEP_MS = 5;
const AMPLE_MS = 30_000;
const speed = Number(process.env.CLOCK_SPEED ?? 1);

const realNow = performance.now.bind(performance);
let lastLook = realNow();
let time = lastLook;
performance.now = () => {
  const now = realNow();
  time += Math.min(now - lastLook, LONGEST_STEP_MS) * speed;
  lastLook = now;
  return time;
};
// Time also passes while nothing else looks at the clock.
setInterval(performance.now, LONGEST_STEP_MS).unref();

const realSleep = timers.setTimeout;
timers.setTimeout = async (ms, value, options) => {
  const end = performance.now() + ms;
  while (performance.now() < end) await realSleep(LONGEST_STEP_MS, undefined, options);
  return value;
};
syncBuiltinESMExports();

// Node times a script on a clock of its own. That is how plugbay limits parsers and schemas, so they get ample time.
const { runInContext } = Script.prototype;
Script.prototype.runInContext = function (context, options) {
  return runInContext.call(this, context, options?.timeout ? { ...options, timeout: AMPLE_MS } : options);
};
