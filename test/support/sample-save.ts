// The mods that test/fixtures/formats/format-1.save and format-2.save were made with, after `fill`. `check` says whether all has come back.
export const SAMPLE_MODS = {
  farm: {
    toml: 'permissions = ["shared"]',
    lua: `local s function on_load(_, state) s = state end function on_save() return s end
      function fill(cow, ghost) local row = { 1, 2.0 } s = { cow = cow, ghost = ghost, rows = { row, row }, [1001] = math.mininteger, raw = "\\255" }
        s.self = s api.shared.set("season", { name = "été" }) end
      function check() return s.cow.name == "cow" and not api.valid(s.ghost) and s.rows[1] == s.rows[2] and math.type(s.rows[1][2]) == "float"
        and s[1001] == math.mininteger and s.raw == "\\255" and s.self == s and api.shared.get("season").name == "été" end`,
  },
  atlas: {
    format: 'js',
    js: `let s; function init(state) { s = state; } export const onSave = () => s;
      const make = () => [undefined, null, true, false, -3, 0.5, -0, NaN, 2n ** 64n - 1n, "\\ud800", new Date(5), new Map([[1, new Set(["a"])]]), Float32Array.of(1.5)];
      const show = (list) => JSON.stringify(list.map((v) => [typeof v, v?.constructor.name, Object.is(v, -0), v instanceof Map ? [...v].map(([k, set]) => [k, ...set]) : v instanceof Date ? +v : String(v)]));
      export function fill() { s = make(); } export const check = () => show(s) === show(make());`,
  },
};

/** Format 2 also holds this mod's state, which format 1 cannot. */
export const MAZE = {
  lua: `local s function on_load(_, state) s = state end function on_save() return s end
    local SIGN = ("turn left "):rep(4)
    function fill() s = { SIGN, [SIGN] = SIGN, gap = api.null, [true] = {} } for _ = 1, 201 do s = { s } end end
    function check() local at = s for _ = 1, 201 do at = at[1] end return at[1] == SIGN and at[SIGN] == SIGN and at.gap == api.null and #at[true] == 0 end`,
};
