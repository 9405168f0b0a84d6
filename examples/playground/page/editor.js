import { defaultKeymap, history, historyKeymap } from '@codemirror/commands';
import { javascriptLanguage, typescriptLanguage } from '@codemirror/lang-javascript';
import {
  bracketMatching,
  HighlightStyle,
  indentOnInput,
  StreamLanguage,
  syntaxHighlighting,
} from '@codemirror/language';
import { lua } from '@codemirror/legacy-modes/mode/lua';
import { toml } from '@codemirror/legacy-modes/mode/toml';
import { wast } from '@codemirror/legacy-modes/mode/wast';
import { EditorState, StateEffect, StateField } from '@codemirror/state';
import { Decoration, EditorView, highlightActiveLineGutter, keymap, lineNumbers, WidgetType } from '@codemirror/view';
import { tags } from '@lezer/highlight';
import { element } from './dom.js';

/** Lua's mode does not tell a call from a variable. */
function luaToken(stream, state) {
  const style = lua.token(stream, state);
  return style === 'variable' && stream.peek() === '(' ? 'builtin' : style;
}

const LANGUAGES = [
  [/\.lua$/, StreamLanguage.define({ ...lua, token: luaToken })],
  [/\.toml$/, StreamLanguage.define(toml)],
  [/\.wat$/, StreamLanguage.define(wast)],
  [/\.[cm]?js$/, javascriptLanguage],
  [/\.[cm]?ts$/, typescriptLanguage],
];

const colors = HighlightStyle.define([
  { tag: tags.comment, color: '#8090b4' },
  { tag: tags.keyword, color: '#c4a7ff' },
  { tag: tags.string, color: '#86efac' },
  { tag: [tags.number, tags.bool, tags.null, tags.atom], color: '#fbbf77' },
  { tag: [tags.function(tags.variableName), tags.standard(tags.variableName), tags.propertyName], color: '#7dd3fc' },
]);

const theme = EditorView.theme(
  {
    '&': { height: '100%', color: '#dbe4f5' },
    '&.cm-focused': { outline: 'none' },
    '.cm-scroller': { font: 'inherit', scrollbarWidth: 'thin' },
    '.cm-content': { padding: '12px 0', caretColor: '#38bdf8' },
    // A line that wraps goes on further in.
    '.cm-line': { padding: '0 10px 0 calc(10px + 6ch)', textIndent: '-6ch' },
    '.cm-gutters': { border: 'none', background: 'none', color: '#56658a' },
    '.cm-lineNumbers .cm-gutterElement': { minWidth: '38px' },
    '.cm-activeLineGutter': { background: 'none' },
    '&.cm-focused .cm-activeLineGutter': { color: '#dbe4f5' },
    '.changed': { background: '#38bdf81f', boxShadow: 'inset 2px 0 #38bdf8' },
    '.cm-line.faulty': { background: '#f871712b', boxShadow: 'inset 2px 0 #f87171' },
    '.problem': {
      padding: '5px 10px 7px',
      background: '#f8717117',
      boxShadow: 'inset 2px 0 #f87171',
      color: '#fecaca',
      font: '12.5px / 1.5 var(--sans)',
      whiteSpace: 'normal',
    },
    '.problem b': { marginRight: '8px', color: '#f87171', font: '700 11.5px var(--mono)' },
  },
  { dark: true },
);

class Note extends WidgetType {
  constructor(problem) {
    super();
    this.problem = problem;
  }

  toDOM() {
    const { code, text } = this.problem;
    return element('div', { className: 'problem' }, element('b', {}, code ?? 'ERROR'), text);
  }
}

const setProblem = StateEffect.define();
const setChanged = StateEffect.define();

/** Holds what `effect` last set, and moves it as the text changes. */
const marks = (effect, outlivesEdits) =>
  StateField.define({
    create: () => Decoration.none,
    update(old, { effects, changes }) {
      const kept = outlivesEdits || changes.empty ? old.map(changes) : Decoration.none;
      return effects.find((each) => each.is(effect))?.value ?? kept;
    },
    provide: (field) => EditorView.decorations.from(field),
  });

/** Left to itself, Chromium replaces a selection with inline styles, which the content security policy refuses. */
function typeOverSelection({ inputType, data }, view) {
  const { state } = view;
  if (inputType !== 'insertText' || !data || state.readOnly || state.selection.main.empty) return false;
  view.dispatch(state.replaceSelection(data), { userEvent: 'input.type' });
  return true;
}

const basics = [
  lineNumbers(),
  highlightActiveLineGutter(),
  history(),
  indentOnInput(),
  bracketMatching(),
  keymap.of([...defaultKeymap, ...historyKeymap]),
  EditorView.domEventHandlers({ beforeinput: typeOverSelection }),
  EditorView.lineWrapping,
  syntaxHighlighting(colors),
  theme,
  marks(setProblem, true),
  marks(setChanged, false),
];

/** CodeMirror, with one file open at a time. Each file keeps its own cursor and undo history. */
export class Editor {
  #view;
  #states = new Map();
  #key;
  #problem;
  #onType;

  /** `onType(text)` gets the open file's text after each change. */
  constructor(holder, onType) {
    // In a shadow root CodeMirror uses constructed style sheets, which a strict content security policy allows.
    const root = holder.attachShadow({ mode: 'open' });
    this.#view = new EditorView({ parent: root, root });
    this.#onType = EditorView.updateListener.of(({ docChanged, state }) => docChanged && onType(state.doc.toString()));
  }

  /** `key` tells this file from all others. */
  open(key, path, text, isReadOnly) {
    this.#states.set(this.#key, this.#view.state);
    this.#key = key;
    const kept = this.#states.get(key);
    const extensions = [
      basics,
      this.#onType,
      LANGUAGES.find(([ending]) => ending.test(path))?.[1] ?? [],
      EditorState.readOnly.of(isReadOnly),
      EditorView.contentAttributes.of({ 'aria-label': `The source of ${key}` }),
    ];
    this.#view.setState(kept?.doc.toString() === text ? kept : EditorState.create({ doc: text, extensions }));
    this.#problem = undefined;
    this.#view.dispatch({ effects: setProblem.of(Decoration.none) });
    this.#view.scrollDOM.scrollTop = 0;
  }

  /** Changes the open file to `text` in one step that can be undone, and tints the lines that are new. */
  rewrite(text) {
    const { doc } = this.#view.state;
    const old = new Set(doc.toString().split('\n'));
    const change = this.#view.state.changes({ from: 0, to: doc.length, insert: text });
    const next = change.apply(doc);
    const lines = Array.from({ length: next.lines }, (_, index) => next.line(index + 1));
    const tints = lines
      .filter((line) => !old.has(line.text))
      .map(({ from }) => Decoration.line({ class: 'changed' }).range(from));
    this.#problem = undefined;
    const effects = [setChanged.of(Decoration.set(tints)), setProblem.of(Decoration.none)];
    this.#view.dispatch({ changes: change, effects, selection: { anchor: tints.at(-1)?.from ?? 0 } });
    if (tints.length > 0) this.#reveal(tints.at(-1).from);
  }

  /** Marks a problem at its line, or above the text if it has none. Without a problem, takes the mark away. */
  mark(problem) {
    if (problem === this.#problem) return;
    this.#problem = problem;
    const { doc } = this.#view.state;
    const line = problem?.line && doc.line(Math.min(problem.line, doc.lines));
    const note = (side) => Decoration.widget({ widget: new Note(problem), block: true, side });
    const ranges = line ? [Decoration.line({ class: 'faulty' }).range(line.from), note(1).range(line.to)] : [];
    if (problem && !line) ranges.push(note(-1).range(0));
    this.#view.dispatch({ effects: setProblem.of(Decoration.set(ranges, true)) });
    if (problem && !this.#view.hasFocus) this.#reveal(line ? line.to : 0);
  }

  /** Scrolls the editor alone. CodeMirror's own scrolling would move the page, and the game out of sight. */
  #reveal(position) {
    const { scrollDOM } = this.#view;
    this.#view.requestMeasure({
      read: (view) => view.lineBlockAt(Math.min(position, view.state.doc.length)),
      write({ top, bottom }) {
        scrollDOM.scrollTop = Math.min(Math.max(scrollDOM.scrollTop, bottom + 60 - scrollDOM.clientHeight), top);
      },
    });
  }
}
