import type { Identifier, Node } from '@babel/types';
import { Edits } from './edits.js';
import { HELPERS, type Helper } from './helpers.js';
import { markUsed, Scope } from './scope.js';
import { childrenOf, endOf, property, quoted, startOf, Unsupported } from './syntax.js';
import type { CompileOptions, Outline } from './types.js';

export type Visitors = {
  readonly [Type in Node['type']]?: (walk: Walk, node: Extract<Node, { type: Type }>, parent: Node) => void;
};

interface Reference {
  readonly node: Identifier;
  readonly parent: Node;
  readonly scope: Scope;
}

/** The state of one walk over a file's tree, which gathers the edits that make it JavaScript. */
export class Walk {
  readonly source: string;
  readonly options: CompileOptions;
  readonly edits: Edits;
  readonly isCommonJs: boolean;
  readonly passedOnTypes: ReadonlySet<string>;
  readonly top: Scope;
  readonly outline: Outline = { values: [], types: [], passedOn: [], stars: [] };
  readonly references: Reference[] = [];
  /** Code to run before the file's first statement. */
  readonly prologue: string[] = [];
  /** Work for when all names are declared. */
  readonly afterDeclarations: (() => void)[] = [];
  /** Work for when it is also known which names are used. */
  readonly afterUses: (() => void)[] = [];
  /** Where statements of a block start. A parenthesis there could continue the line before. */
  readonly statementStarts = new Set<number>();
  /** The values of properties that are written `{ name }`. */
  readonly shorthands = new Set<Node>();
  scope: Scope;
  /** Code to run before the first statement of the block that is being walked, and the enums that it defines. */
  hoisted = { code: [] as string[], names: new Set<string>() };
  readonly #visitors: Visitors;
  readonly #helpers = new Set<Helper>();
  readonly #exported = new Set<string>();
  /** No name in the source starts with this. */
  readonly #prefix: string;
  #names = 0;

  constructor(source: string, options: CompileOptions, isCommonJs: boolean, visitors: Visitors) {
    this.source = source;
    this.options = options;
    this.edits = new Edits(source);
    this.isCommonJs = isCommonJs;
    this.passedOnTypes = new Set(options.passedOnTypes);
    const owner = isCommonJs ? { object: 'exports', names: new Set<string>(), nested: new Map() } : undefined;
    this.top = new Scope(undefined, true, owner);
    this.scope = this.top;
    this.#visitors = visitors;
    const taken = new Set(source.match(/\$ts\d+_/g));
    let number = 0;
    while (taken.has(`$ts${number}_`)) number++;
    this.#prefix = `$ts${number}_`;
  }

  visit(node: Node | null | undefined, parent: Node): void {
    if (!node) return;
    const visitor = this.#visitors[node.type];
    if (visitor) visitor(this, node as never, parent);
    else if (node.type.startsWith('TS'))
      throw new Unsupported(node, `${node.type} is not supported here. Compile the file with tsc`);
    else this.visitChildren(node);
  }

  visitChildren(node: Node): void {
    for (const child of childrenOf(node)) this.visit(child, node);
  }

  visitStatements(statements: readonly Node[], parent: Node): void {
    const outer = this.hoisted;
    this.hoisted = { code: [], names: new Set() };
    for (const statement of statements) {
      this.statementStarts.add(startOf(statement));
      this.visit(statement, parent);
    }
    if (this.hoisted.code.length > 0) this.edits.insertFirst(startOf(statements[0]), `;${this.hoisted.code.join('')}`);
    this.hoisted = outer;
  }

  within(scope: Scope, visit: () => void): void {
    const outer = this.scope;
    this.scope = scope;
    visit();
    this.scope = outer;
  }

  erase(node: Node, text = ''): void {
    this.edits.replace(startOf(node), endOf(node), text);
  }

  newName(): string {
    return this.#prefix + this.#names++;
  }

  /** Gives the name under which the compiled file has a helper. */
  helper(name: Helper): string {
    this.#helpers.add(name);
    return this.#helperName(name);
  }

  /** Records that the scope exports a value, and tells whether that is new. */
  noteExport(name: string): boolean {
    if (this.scope !== this.top) this.scope.owner?.names.add(name);
    if (this.scope !== this.top || this.#exported.has(name)) return false;
    this.#exported.add(name);
    this.outline.values.push(name);
    return true;
  }

  /** Gives the statement that exports a local variable. */
  exportStatement(local: string, name = local): string {
    const isNew = this.noteExport(name);
    const { owner } = this.scope;
    if (owner) return `${owner.object}${property(name)} = ${local};`;
    return isNew ? `export { ${local} as ${name} };` : '';
  }

  /** Ends the walk. Gives the helpers, which are function declarations and so may follow the code. */
  finish(): string {
    for (const work of this.afterDeclarations) work();
    for (const reference of this.references) this.#resolve(reference);
    for (const work of this.afterUses) work();
    const declare = (name: Helper): string =>
      `\nfunction ${this.#helperName(name)}${HELPERS[name].replace(/\n\s*/g, ' ')}`;
    return [...this.#helpers].map(declare).join('');
  }

  /** Lexers of CommonJS know the call of `__exportStar` by its name. */
  #helperName(name: Helper): string {
    return name === 'exportStar' ? '__exportStar' : this.#prefix + name;
  }

  #resolve({ node, parent, scope }: Reference): void {
    const binding = scope.find(node.name);
    markUsed(binding);
    if (!binding?.text) return;
    const start = startOf(node);
    let { text } = binding;
    const isCalled = ('callee' in parent && parent.callee === node) || ('tag' in parent && parent.tag === node);
    // An imported function is called without `this`.
    if (isCalled && binding.imported) text = `${this.statementStarts.has(start) ? ';' : ''}(0, ${text})`;
    if (this.shorthands.has(node)) text = `${quoted(node.name)}: ${text}`;
    this.edits.replace(start, this.endOfName(node), text);
  }

  /** Babel's node also covers the `?` and the type that follow a name. */
  endOfName(node: Identifier): number {
    if (!node.typeAnnotation && !node.optional) return endOf(node);
    return startOf(node) + this.source.slice(startOf(node), endOf(node)).search(/[\s?!:/]|$/);
  }
}
