import { byId, element } from '../dom.js';

const MAX_LINES = 200;

/** Runs what is typed in the mod that is open, and lists the results. */
export function connectConsole(loader, openId) {
  const lines = byId('console-lines');
  const input = byId('console-code');
  const typed = [];
  let position = 0;

  function print(className, text) {
    lines.append(element('li', { className }, text));
    while (lines.children.length > MAX_LINES) lines.firstChild.remove();
    lines.scrollTop = lines.scrollHeight;
  }

  async function run(code) {
    const id = openId();
    print('typed', `${id}> ${code}`);
    try {
      const plugin = loader.getPlugin(id);
      if (!plugin) throw new Error(`${id} is not running. Turn it on first.`);
      print('result', (await plugin.evaluate(code)).text);
    } catch (error) {
      print('failed', error.message);
    }
  }

  input.onkeydown = (event) => {
    if (event.key === 'Enter' && input.value.trim()) {
      position = typed.push(input.value);
      void run(input.value);
    } else if (event.key === 'ArrowUp') position = Math.max(position - 1, 0);
    else if (event.key === 'ArrowDown') position = Math.min(position + 1, typed.length);
    else return;
    event.preventDefault();
    input.value = typed[position] ?? '';
  };
}
