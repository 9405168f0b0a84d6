import { test } from 'node:test';
import { conformanceSuite } from 'plugbay/testing';
import { StackManager } from './manager.mjs';

const sources = {
  constant: (text) => `: get "${text}" ;`,
  echo: ': echo ;',
  fails: ': fail "boom" raise ; : ok ;',
  broken: ': unfinished 1 if',
  callsHost: ': relay twice/1 ;',
  waits: ': wait later/1 ;',
  readsFile: ': read read-text ;',
  dependent: ': ask other.get/0 ;',
  counter: ': onLoad 0 or !n ; : onSave @n ; : count @n 1 + dup !n ;',
  listens: ': answer "pong" swap emit ; "ping" "answer" on',
  spins: ': spin begin 0 until ;',
};

for (const { name, skip, run } of conformanceSuite({ manager: () => new StackManager(), sources }))
  test(name, { skip }, run);
