import { connectConsole } from './console/console.js';
import { byId, element, setText, showList } from './dom.js';
import { Editor } from './editor.js';
import { editedPaths } from './kept-sources.js';
import { downloadMod } from './zips.js';

const RELOAD_AFTER_MS = 350;
const LANGUAGES = { lua: 'Lua', js: 'JS', wasm: 'Wasm', data: 'Data' };

const isMain = (path) => path.startsWith('main.');
const sourcesOf = ({ files }) =>
  Object.keys(files)
    .filter((path) => typeof files[path] === 'string')
    .sort((a, b) => isMain(b) - isMain(a));

/** The panel with the list of mods, the editor, and how the open mod is doing. */
export class Bench {
  #workshop;
  #game;
  #editor;
  #mod;
  #path;
  #timers = new Map();

  constructor(workshop, game, commands) {
    this.#workshop = workshop;
    this.#game = game;
    this.#editor = new Editor(byId('editor'), (text) => this.#take(text));
    connectConsole(game.loader, () => this.#mod.id);
    byId('revive').onclick = () => commands.revive(this.#mod.id);
    byId('reset').onclick = () => this.#reset();
    byId('remove').onclick = () => this.#remove();
    byId('download').onclick = () => downloadMod(this.#mod);
    byId('create').onclick = async () => this.select((await workshop.create()).id);
  }

  /** Without a `path`, opens the file that has a problem, or else the main file. */
  select(id, path) {
    const mod = this.#workshop.mods.get(id);
    this.#mod = mod;
    this.#path = path ?? (mod.refusal ?? mod.failure)?.path ?? sourcesOf(mod)[0];
    const text = mod.files[this.#path] ?? 'This mod has no source to show.';
    this.#editor.open(`${id}/${this.#path}`, this.#path ?? '', text, !this.#isEditable);
    this.show();
    const { offsetLeft, offsetWidth } = byId('mods').querySelector('[aria-current=true]');
    byId('mods').scrollLeft = offsetLeft - (byId('mods').clientWidth - offsetWidth) / 2;
  }

  /** Changes the open file as if it had been typed, and reloads the mod at once. */
  rewrite(text) {
    this.#editor.rewrite(text);
    return this.#workshop.apply(this.#mod);
  }

  show() {
    const mod = this.#mod;
    const shown = [...this.#workshop.mods.values()].filter((each) => each === mod || this.#workshop.isEnabled(each));
    const tabs = shown.map((each) => ({
      id: each.id,
      format: each.format,
      health: this.#healthOf(each)[0],
      isOpen: each === mod,
    }));
    showList(byId('mods'), tabs, ({ id, format, health, isOpen }) =>
      element(
        'button',
        { className: health, ariaCurrent: isOpen, value: id, onclick: () => this.select(id) },
        element('span', {}, id),
        element('small', { className: format }, LANGUAGES[format]),
      ),
    );
    const problem = mod.refusal ?? mod.failure;
    const files = sourcesOf(mod).map((path) => ({
      id: mod.id,
      path,
      isOpen: path === this.#path,
      className: path === problem?.path ? 'faulty-file' : '',
    }));
    showList(byId('files'), files, ({ id, path, isOpen, className }) =>
      element('button', { className, ariaCurrent: isOpen, onclick: () => this.select(id, path) }, path),
    );

    const [health, words] = this.#healthOf(mod);
    const { calls, memoryBytes } = this.#game.loader.getPlugin(mod.id)?.stats() ?? { calls: 0 };
    const memory = memoryBytes ? ` · ${Math.round(memoryBytes / 1024)} KB` : '';
    byId('status').className = health;
    setText(byId('status'), words);
    setText(byId('figures'), `${calls.toLocaleString('en')} calls${memory}`);
    byId('revive').hidden = !this.#game.history.canRevive(mod.id);
    byId('remove').hidden = !mod.isOwn;

    // Lines are those of the text that was last tried, so a mark waits while the text is newer.
    if (mod.files !== mod.tried) return;
    this.#editor.mark((problem?.path ?? this.#path) === this.#path ? problem : undefined);
  }

  /** The editor can undo the change to the open file, but not the changes to the others. */
  #reset() {
    const mod = this.#mod;
    const others = editedPaths(mod).filter((path) => path !== this.#path);
    if (others.length > 0 && !confirm(`Reset also discards your changes to ${others.join(', ')}. Go on?`)) return;
    this.#workshop.reset(mod);
    this.#editor.rewrite(mod.original[this.#path] ?? '');
  }

  #remove() {
    const mod = this.#mod;
    if (!confirm(`Remove ${mod.id} and its code from this page?`)) return;
    this.select([...this.#workshop.mods.keys()].find((id) => id !== mod.id));
    this.#workshop.remove(mod);
  }

  /** The page has no compiler for WebAssembly's text format. */
  get #isEditable() {
    return Boolean(this.#path) && !this.#path.endsWith('.wat');
  }

  #take(text) {
    const mod = this.#mod;
    if (!this.#isEditable || text === mod.files[this.#path]) return;
    this.#workshop.write(mod, this.#path, text);
    clearTimeout(this.#timers.get(mod));
    this.#timers.set(
      mod,
      setTimeout(() => this.#workshop.apply(mod), RELOAD_AFTER_MS),
    );
  }

  #healthOf({ id, format, files, tried, refusal, failure, reload }) {
    const isRunning = this.#game.loader.getPlugin(id)?.state === 'loaded';
    if (files !== tried) return ['editing', 'Editing…'];
    if (!this.#workshop.isEnabled({ id })) return ['editing', 'Turned off. An edit turns it on again.'];
    if (refusal && isRunning) return ['ailing', 'This edit did not load. The last good code runs on.'];
    if (!isRunning && (refusal || failure))
      return ['stopped', 'Stopped, and the game goes on. Mend it to bring it back.'];
    if (!isRunning) return ['editing', 'Waiting for a mod that it needs.'];
    if (failure?.isScript) return ['ailing', 'A script or timer failed, and has ended. An edit starts the mod again.'];
    if (failure) return ['ailing', 'A call failed. The mod and the game go on.'];
    const hasState = /\b(on_save|onSave)\b/.test(files[sourcesOf({ files })[0]]);
    if (reload) return ['well', `Reloaded in ${Math.ceil(reload.ms)} ms${hasState ? ', with its state' : ''}.`];
    return [
      'well',
      format === 'wasm' ? 'Running. It is compiled, so its source is read-only.' : 'Running. Type to change it.',
    ];
  }
}
