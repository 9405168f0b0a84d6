// Makes the same random edits to live data and to the plugin's own copy of it, and compares the two after each edit.
import { live } from 'plugbay';
import { expect, test } from 'vitest';
import { createHost, TARGETS, WORKERS } from '../support/host.js';

// A write to live data is a copy, so the edits write a copy to the plugin's own data too.
const EDITOR = {
  lua: `local seed
    local function random(n) seed = (seed * 75 + 74) % 65537 return seed % n + 1 end
    local function copy(value)
      if type(value) ~= "table" then return value end
      local made = {}
      for key, member in pairs(value) do made[key] = copy(member) end
      return made
    end
    local function keys_of(t)
      local keys = {}
      for key in next, t do keys[#keys + 1] = key end
      table.sort(keys, function(a, b) return type(a) .. a < type(b) .. b end)
      return keys
    end
    function show(value)
      if type(value) ~= "table" then return tostring(value) end
      local parts = {}
      for at, key in ipairs(keys_of(value)) do parts[at] = type(key) .. key .. "=" .. show(value[key]) end
      return "{" .. table.concat(parts, ",") .. "}"
    end
    local function is_list(t) for at, key in ipairs(keys_of(t)) do if t[at] == nil then return false end end return true end
    local function pick(own, data)
      for _ = 1, random(4) - 1 do
        local keys = keys_of(own)
        local key = keys[random(#keys + 1)]
        if type(own[key or ""]) == "table" then own, data = own[key], data[key] end
      end
      return own, data
    end
    local VALUES = { 1, 2.5, "text", false, {}, { 1, 2, 3 }, { a = { b = 1 } }, { { n = 2 }, { n = 1 } }, { [5] = 1, x = {} } }
    local KEYS = { "a", "b", "length", "constructor", 1, 2, 7, -1 }
    local function by_text(a, b) return show(a) < show(b) end
    local function edit(t, choice, at, key, value, own)
      local length = is_list(own) and #t
      if choice == 1 or not length and choice < 6 then t[key] = value
      elseif choice == 2 or not length then t[key] = nil
      elseif choice == 3 then table.insert(t, value)
      elseif choice == 4 then table.insert(t, at % (length + 1) + 1, value)
      elseif length == 0 then return
      elseif choice == 5 then return show(table.remove(t, at % length + 1))
      elseif choice == 6 then table.sort(t, by_text)
      elseif choice == 7 then t[1], t[length] = t[length], t[1]
      else t[length + 1] = t == own and copy(t[at % length + 1]) or t[at % length + 1] end
    end
    function run(whole_own, whole_data, start, count)
      seed = start
      for step = 1, count do
        local name = ({ "list", "map" })[random(2)]
        local own, data = pick(whole_own[name], whole_data[name])
        local choice, at, key, value = random(8), random(50), KEYS[random(#KEYS)], VALUES[random(#VALUES)]
        local got = edit(data, choice, at, key, value, own)
        local wanted = edit(own, choice, at, key, copy(value), own)
        if got ~= wanted or step % 5 == 0 and show(whole_own) ~= show(whole_data) then
          error("step " .. step .. ": " .. show(whole_own) .. " differs from " .. show(whole_data))
        end
      end
      return show(whole_own)
    end`,
  js: `let seed;
    const random = (n) => (seed = (seed * 75 + 74) % 65537) % n;
    const copy = (value) => JSON.parse(JSON.stringify(value ?? null));
    export const show = (value) => JSON.stringify(value);
    function pick(own, data) {
      for (let left = random(4); left > 0; left--) {
        const key = Object.keys(own)[random(Object.keys(own).length + 1)];
        if (key && typeof own[key] === "object" && own[key]) [own, data] = [own[key], data[key]];
      }
      return [own, data];
    }
    const VALUES = [1, 2.5, "text", null, [], {}, [1, 2, 3], { a: { b: 1 } }, [{ n: 2 }, { n: 1 }]];
    const KEYS = ["a", "b", "length", "constructor", "valueOf", "7"];
    const LIST_EDITS = [
      (list, at, value) => list.push(value(), value()),
      (list, at, value) => list.unshift(value()),
      (list) => list.pop(),
      (list) => list.shift(),
      (list, at, value) => list.splice(at - 2, at % 3, value()),
      (list, at) => list.splice(at + 2),
      (list) => list.sort((a, b) => (show(a) < show(b) ? -1 : show(a) > show(b) ? 1 : 0)),
      (list) => list.reverse(),
      (list, at, value) => { list[at] = value(); },
      (list, at) => { list.length = at + 1; },
      (list, at) => delete list[at],
      (list, at) => list.push(list.shift()),
      (list, at, value, keep) => { list[list.length] = keep(list[at]); },
      (list, at) => [list.indexOf(1), list.map((item) => typeof item), Object.keys(list), at in list, [0].concat(list)],
    ];
    const MAP_EDITS = [
      (map, at, value) => { map[KEYS[at]] = value(); },
      (map, at) => delete map[KEYS[at]],
      (map, at, value) => Object.assign(map, { a: value(), b: value() }),
      (map, at, value, keep) => { map.b = keep(map.a); },
      (map, at) => [Object.entries(map), Object.hasOwn(map, KEYS[at]), { ...map }, Array.isArray(map)],
    ];
    export function run(wholeOwn, wholeData, start, count) {
      seed = start;
      for (let step = 1; step <= count; step++) {
        const name = ["list", "map"][random(2)];
        const [own, data] = pick(wholeOwn[name], wholeData[name]);
        const edits = Array.isArray(own) ? LIST_EDITS : MAP_EDITS;
        const [edit, at, value] = [edits[random(edits.length)], random(6), VALUES[random(VALUES.length)]];
        const got = show(edit(data, at, () => value, (item) => item ?? null));
        const wanted = show(edit(own, at, () => copy(value), copy));
        if (got !== wanted || (step % 5 === 0 && show(wholeOwn) !== show(wholeData)))
          throw new Error(\`step \${step}, \${edit}: \${wanted} in \${show(wholeOwn)} differs from \${got} in \${show(wholeData)}\`);
      }
      return show(wholeOwn);
    }`,
};

const SEEDS = 6;

test.each([...TARGETS, WORKERS[0], WORKERS[3]])("live data behaves as the plugin's own in $name", async (target) => {
  const plugin = await createHost(target, { limits: { timeoutMs: 60_000 } }).load(EDITOR);
  const make = () => ({ list: [{ n: 3 }, [1, 2], 'text', { n: 1 }], map: { a: [{ n: 1 }], b: { a: 1 } } });
  const isSlow = target.isolation || target.engine;
  for (let seed = 1; seed <= (isSlow ? SEEDS / 6 : SEEDS); seed++) {
    const data = make();
    const own = await plugin.callFunction('run', [make(), live(data), seed * 101, isSlow ? 40 : 120]);
    expect(own).not.toBe(await plugin.callFunction('show', [make()]));
    // A hole is nil in live data, and api.null in a copy.
    const asHostHasIt = target.format === 'lua' ? live(data, { write: false }) : data;
    expect(await plugin.callFunction('show', [asHostHasIt]), `seed ${seed}`).toBe(own);
  }
});
