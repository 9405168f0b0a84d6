import { element } from './dom.js';

/** Gives an input for one property of a JSON Schema, and the function that reads it. Nothing for a list or a table. */
function inputFor(rule, value) {
  if (Array.isArray(rule.enum)) {
    const input = element('select', {}, ...rule.enum.map((choice) => element('option', {}, String(choice))));
    input.selectedIndex = rule.enum.indexOf(value);
    return [input, () => rule.enum[input.selectedIndex]];
  }
  if (rule.type === 'boolean') {
    const input = element('input', { type: 'checkbox', checked: value === true });
    return [input, () => input.checked];
  }
  if (rule.type === 'integer' || rule.type === 'number') {
    const step = rule.type === 'integer' ? 1 : 'any';
    const input = element('input', { type: 'number', value, step, min: rule.minimum ?? '', max: rule.maximum ?? '' });
    return [input, () => (input.value === '' ? undefined : input.valueAsNumber)];
  }
  if (rule.type !== 'string') return [];
  const input = element('input', { type: rule.writeOnly ? 'password' : 'text', value });
  return [input, () => input.value];
}

/** Gives the fields for a mod's settings. `change(key, value)` rejects if the value is refused. */
export function settingsFields({ id, schema, settings }, change) {
  return Object.entries(schema?.properties ?? {}).flatMap(([key, rule]) => {
    const [input, read] = inputFor(rule, settings[key] ?? rule.default ?? '');
    if (!input) return [];
    const title = String(rule.title ?? key);
    const refusal = element('p', { className: 'reason', role: 'alert' });
    input.name = `${id} setting ${key}`;
    input.onchange = async () => {
      const error = await change(key, read()).catch((thrown) => thrown);
      const complaint = error?.details?.issues?.[0].message ?? 'was refused by the mod';
      refusal.textContent = error ? `${title} ${inWords(complaint)}. The old value stays.` : '';
      input.ariaInvalid = Boolean(error);
    };
    return [element('label', {}, element('span', {}, title), input), refusal];
  });
}

const inWords = (message) => message.replace('<=', 'at most').replace('>=', 'at least').replace('NOT', 'not');
