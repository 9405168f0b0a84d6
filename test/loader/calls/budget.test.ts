import { expect, test } from 'vitest';
import { Budget, ThreadTime } from '../../../src/loader/calls/budget.js';
import { FakeClock } from '../../../src/testing/fake-clock.js';

/** `run` holds the thread, so no timer fires meanwhile; `wait` lets timers fire. */
function setUp() {
  const clock = new FakeClock(0);
  let held = 0;
  const time = new ThreadTime({ now: () => clock.now() + held, schedule: (due, ms) => clock.schedule(due, ms) });
  function waiting(limit, plugin = {}) {
    const budget = new Budget(limit, time);
    const call = { budget, isLate: false };
    budget.beginWait(plugin, () => {
      call.isLate = true;
      budget.endWait();
    });
    return call;
  }
  return {
    begin: (limit) => new Budget(limit, time),
    run: (ms) => {
      held += ms;
    },
    wait: (ms) => clock.advance(ms),
    after: (ms) => new Promise((resolve) => clock.schedule(resolve, ms)),
    waiting,
    time,
  };
}

test('a call is charged for running and for waiting', async () => {
  const { begin, run, wait } = setUp();
  const budget = begin(100);
  run(60);
  await wait(40);
  expect([budget.left, budget.deadline, budget.isSpent]).toEqual([0, 100, false]);
  run(1);
  expect(budget.isSpent).toBe(true);
});

test('a wait ends at the deadline, unless it has ended before', async () => {
  const { waiting, wait } = setUp();
  const late = waiting(100);
  const answered = waiting(100);
  await wait(99);
  answered.budget.endWait();
  expect(late.isLate).toBe(false);
  await wait(1);
  expect([late.isLate, answered.isLate]).toEqual([true, false]);
});

test('a call that is given its time again is watched again', async () => {
  const { begin, wait } = setUp();
  const budget = begin(100);
  const times = [];
  budget.beginWait({}, () => (times.push(budget.elapsed) < 2 ? budget.renew() : budget.endWait()));
  await wait(1000);
  expect(times).toEqual([100, 200]);
});

test('nobody pays for a runaway', () => {
  const { begin, run } = setUp();
  const caller = begin(100);
  run(10);
  const runaway = begin(500);
  run(500);
  runaway.ranAway();
  expect([caller.left, caller.deadline]).toEqual([90, 600]);
});

test("other plugins' code is not charged, up to as much again as the call's limit", () => {
  const { begin, run } = setUp();
  const budget = begin(100);
  budget.lend(() => run(100));
  expect([budget.left, budget.canLend]).toEqual([100, true]);
  budget.lend(() => {
    run(500);
    expect(budget.isSpent).toBe(false);
  });
  expect([budget.left, budget.canLend]).toEqual([100, false]);
});

test('listeners for one event share one limit', () => {
  const { begin, run, time } = setUp();
  const start = time.now();
  run(70);
  const second = begin(100);
  second.backdate(start);
  expect(second.left).toBe(30);
});

test('a long run is spared those who wait, but not its own plugin, nor those who may be waiting for it', () => {
  const { begin, run, waiting } = setUp();
  const busy = {};
  const calls = [waiting(100), waiting(100, busy), waiting(100)].map(({ budget }) => budget);
  calls[2].awaitDependency(new Promise(() => {}), begin(100), () => false);
  for (const ms of [9, 50]) {
    const budget = begin(100);
    run(ms);
    budget.freedThread(busy);
  }
  expect(calls.map(({ left }) => left)).toEqual([91, 41, 41]);
});

test.each([
  ['answers', false, true],
  ['times out', true, false],
])('a caller waits past its deadline for a dependency that then %s', async (_, timedOut, isLate) => {
  const { begin, waiting, wait, after } = setUp();
  const outer = waiting(100);
  const inner = waiting(100);
  const result = after(300);
  inner.budget.awaitDependency(result, begin(300), () => timedOut);
  outer.budget.awaitDependency(result, inner.budget, () => false);
  await wait(299);
  expect([outer.isLate, inner.isLate]).toEqual([false, false]);
  await wait(50);
  expect([outer.isLate, inner.isLate]).toEqual([isLate, isLate]);
});

test('reloads that overlap are excused once', async () => {
  const { begin, wait, after } = setUp();
  const budget = begin(100);
  budget.awaitReload(after(200));
  budget.awaitReload(after(300));
  await wait(330);
  expect(budget.left).toBe(70);
});

test('a call is not charged while it rests', async () => {
  const { waiting, run, wait } = setUp();
  const call = waiting(100);
  run(30);
  call.budget.rest();
  await wait(5000);
  call.budget.wake();
  expect([call.budget.left, call.isLate]).toEqual([70, false]);
  await wait(70);
  expect(call.isLate).toBe(true);
});

test("a wait for other plugins' callbacks is lent once, and in full, however many overlap", async () => {
  const { waiting, wait, after } = setUp();
  const call = waiting(100);
  for (const ms of [150, 450]) call.budget.awaitCallback(after(ms), {});
  await wait(450);
  expect([call.budget.left, call.budget.canLend, call.isLate]).toEqual([100, false, false]);
});
