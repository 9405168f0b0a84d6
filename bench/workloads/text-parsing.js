// Parses 300 item definitions: lines by patterns, and each formula a character at a time. Gives a sum of their values.
const TEXT = Array.from({ length: 300 }, (_, at) => at + 1)
  .flatMap((i) => [
    `[item_${i}]`,
    `name = Sword of ${i} truths`,
    `tags = sharp, rare, level${i % 7}`,
    `damage = (${i} + 12) * 3 + ${i % 11} * (2 + 5)`,
  ])
  .join('\n');

function evaluate(formula) {
  const text = formula.replaceAll(' ', '');
  let at = 0;
  const take = (character) => text[at] === character && ++at;
  function factor() {
    if (take('(')) {
      const value = sum();
      take(')');
      return value;
    }
    const start = at;
    while (text[at] >= '0' && text[at] <= '9') at++;
    return Number(text.slice(start, at));
  }
  function product() {
    let value = factor();
    while (take('*')) value *= factor();
    return value;
  }
  function sum() {
    let value = product();
    while (take('+')) value += product();
    return value;
  }
  return sum();
}

export function run() {
  const items = {};
  let item;
  let total = 0;
  for (const line of TEXT.split('\n')) {
    const id = /^\[(\w+)\]$/.exec(line)?.[1];
    if (id) {
      item = {};
      items[id] = item;
    } else {
      const [, key, value] = /^(\w+)\s*=\s*(.*)$/.exec(line);
      item[key] = value;
    }
  }
  for (const each of Object.values(items)) {
    total += evaluate(each.damage) + each.name.toLowerCase().length;
    for (const tag of each.tags.split(',')) total += tag.trim().length;
  }
  return total;
}
