import { byId, element, setText } from './dom.js';
import { settingsFields } from './settings-form.js';

/** The dialog in which a player turns mods on and off, orders them, and changes their settings. */
export class ModsScreen {
  #list;
  /** The ids of the mods whose settings are unfolded. */
  #unfolded = new Set();

  constructor(list) {
    this.#list = list;
    byId('manage').disabled = false;
    byId('manage').onclick = async () => {
      await this.#show('');
      byId('manager').showModal();
    };
  }

  async #show(news) {
    const mods = await this.#list.describe();
    const rows = byId('mod-rows');
    // The rows are made anew, so the control that had the focus is found again by its name.
    const focused = document.activeElement.name;
    rows.replaceChildren(...mods.map((mod) => this.#row(mod)));
    [...rows.querySelectorAll('[name]')].find(({ name }) => name === focused)?.focus();
    setText(byId('manager-news'), news);
  }

  #row(mod) {
    const { id, name, version, description, isEnabled, reasons, coveredBy } = mod;
    const toggle = element('input', { type: 'checkbox', name: `${id} enabled`, checked: isEnabled });
    toggle.onchange = async () => {
      await this.#list.setEnabled(id, toggle.checked);
      await this.#show(`${name} is turned ${toggle.checked ? 'on' : 'off'}.`);
    };
    const notes = [description, coveredBy && `Some of its textures are replaced by ${coveredBy}.`].filter(Boolean);
    return element(
      'li',
      { className: isEnabled ? '' : 'off' },
      element('label', {}, toggle, element('b', {}, name), element('small', {}, version)),
      this.#mover(mod, -1, 'up', '↑'),
      this.#mover(mod, 1, 'down', '↓'),
      ...notes.map((text) => element('p', {}, text)),
      ...reasons.map((text) => element('p', { className: 'reason' }, text)),
      ...this.#settings(mod),
    );
  }

  #mover({ id, name }, by, direction, arrow) {
    const onclick = async () => {
      const obstacle = await this.#list.move(id, by);
      const refusal = obstacle && `${name} cannot pass ${this.#list.nameOf(obstacle)}, since one needs the other.`;
      await this.#show(refusal ?? '');
    };
    return element('button', { name: `${id} ${direction}`, ariaLabel: `Move ${name} ${direction}`, onclick }, arrow);
  }

  #settings(mod) {
    const { id } = mod;
    const fields = settingsFields(mod, (key, value) => this.#list.changeSetting(id, key, value));
    if (fields.length === 0) return [];
    const fold = element('details', { open: this.#unfolded.has(id) }, element('summary', {}, 'Settings'), ...fields);
    fold.ontoggle = () => (fold.open ? this.#unfolded.add(id) : this.#unfolded.delete(id));
    return [fold];
  }
}
