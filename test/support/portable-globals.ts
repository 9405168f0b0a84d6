/** Code for which Node 20, Node 24 and the browsers disagree, and what a deterministic plugin gets on all of them. */
const CASES = [
  [`new URL('https://a/b^c|d').href`, 'https://a/b%5Ec|d'],
  [`new URL('https://Faß.日本。example/').host`, 'xn--fa-hia.xn--wgv71a.example'],
  [`new URL('https://ẞ.example/').host`, 'xn--zca.example'],
  [`['https://a b/', 'https://xn--a-/', 'https://a\\u200db/'].map((url) => URL.canParse(url))`, [false, false, false]],
  [
    `set('https://a/', { pathname: '^ ', hostname: 'bücher.example', port: '443x' }).href`,
    'https://xn--bcher-kva.example/%5E%20',
  ],
  [`set('https://üxn--a/', { username: 'u' }).href`, 'https://u@xn--xn--a-jva/'],
  [`set('data:a  #b', { hash: '' }).href`, 'data:a %20'],
  [`[new URL('file://host/C|/a').href, new URL('blob:ftp://a/').origin]`, ['file://host/C:/a', 'null']],
  [
    `set('data:,' + 'a '.repeat(5e5) + 'é', { search: 'q', protocol: 'x' }).href === 'x:,' + 'a '.repeat(5e5) + '%C3%A9?q'`,
    true,
  ],
  [`new TextDecoder('latin1').decode(Uint8Array.of(0xff, 0x80, 0x92))`, 'ÿ€’'],
  [`new TextDecoder('utf-16be').decode(Uint8Array.of(0xdc, 0, 0, 65, 0xd8, 0, 0))`, '\ufffdA\ufffd'],
];

export const PORTABLE_GLOBALS = {
  js: `const set = (url, parts) => Object.assign(new URL(url), parts);
    export const get = () => [${CASES.map(([code]) => code).join(',\n')}];`,
  expected: CASES.map(([, expected]) => expected),
};
