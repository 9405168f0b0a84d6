// `Date.parse` knows no white space but U+0020. So it refuses a tab, a no-break space, and the U+202F that
// `toLocaleString` puts before "PM" in some versions of ICU.
const SPACE = 0x20;
const LAST_LATIN1 = 0xff;

export function dateSpaces(patcher) {
  // The stock code narrows each character to a byte here.
  patcher
    .edit('js_Date_parse', { character: 2 })
    .insertAfter(
      `(select %character (i32.gt_u %character #${LAST_LATIN1}))`,
      `(select #${SPACE} (i32.eqz (call $lre_is_space %character)))`,
    );
}
