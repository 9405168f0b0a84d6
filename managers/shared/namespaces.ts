// The type stripper drops every TypeScript namespace. So each is first made a labelled block, which it keeps, and
// that block then becomes the function that fills the namespace's object. No line is added or removed.
import type { AnyNode, LabeledStatement, Token } from 'acorn';
import { loadPackage } from '../../src/platform/package.js';

const HEADER = /(?<=^[ \t]{0,200}|[;{}] ?)(export[ \t]+)?(?:namespace|module)[ \t]+([\w$.]+)(?=\s*\{)/gm;
const LABEL = '$namespace$';

interface Header {
  readonly text: string;
  readonly isExported: boolean;
  readonly path: readonly string[];
}

/** What one block of a namespace exports. A name is mutable if it is a `let` or a `var`. */
interface Block {
  readonly node: LabeledStatement;
  readonly header: Header;
  readonly body: readonly AnyNode[];
  readonly fullName: string;
  readonly exports: Map<string, { isMutable: boolean }>;
  readonly parent: Block | undefined;
  /** Whether its scope has no variable of its name yet. */
  readonly isFirst: boolean;
}

/** Thrown for a namespace that cannot be given its meaning. */
class NamespaceError extends Error {
  readonly loc: { line: number; column: number };

  constructor(message: string, before: string) {
    super(message);
    this.loc = { line: before.split('\n').length, column: 1 };
  }
}

/** Strips a file's types with `strip`, and keeps the values in its namespaces. */
export function stripKeepingNamespaces(source: string, strip: (source: string) => string): string {
  const headers: Header[] = [];
  const labelled = source.replace(HEADER, (text, exported, name) => {
    const index = headers.push({ text, isExported: Boolean(exported), path: name.split('.') }) - 1;
    return `${LABEL}${index}:`;
  });
  if (headers.length === 0) return strip(source);
  // A label that is left was in a string or a comment.
  return new Rewriter(strip(labelled), headers)
    .rewrite()
    .replace(/\$namespace\$(\d+):/g, (label, index) => headers[index]?.text ?? label);
}

function declaredBy(node: AnyNode | null | undefined): string[] {
  switch (node?.type) {
    case 'Identifier':
      return [node.name];
    case 'ExportNamedDeclaration':
    case 'ExportDefaultDeclaration':
      return node.declaration?.type === 'Identifier' ? [] : declaredBy(node.declaration);
    case 'FunctionDeclaration':
    case 'ClassDeclaration':
    case 'VariableDeclarator':
      return declaredBy(node.id);
    case 'VariableDeclaration':
      return node.declarations.flatMap(declaredBy);
    case 'ObjectPattern':
      return node.properties.flatMap((each) => declaredBy(each.type === 'Property' ? each.value : each));
    case 'ArrayPattern':
      return node.elements.flatMap(declaredBy);
    case 'AssignmentPattern':
      return declaredBy(node.left);
    case 'RestElement':
      return declaredBy(node.argument);
    default:
      return [];
  }
}

class Rewriter {
  readonly #code: string;
  readonly #headers: readonly Header[];
  readonly #blocks: Block[] = [];
  readonly #tokens: Token[] = [];
  readonly #edits: { start: number; end: number; text: string }[] = [];

  constructor(code: string, headers: readonly Header[]) {
    this.#code = code;
    this.#headers = headers;
  }

  rewrite(): string {
    if (!this.#code.includes(LABEL)) return this.#code;
    const { parse }: typeof import('acorn') = loadPackage('acorn');
    const { body } = parse(this.#code, {
      ecmaVersion: 'latest',
      allowImportExportEverywhere: true,
      allowAwaitOutsideFunction: true,
      onToken: this.#tokens,
    });
    this.#collect(body, undefined);
    for (const block of this.#blocks) this.#wrap(block);
    let result = '';
    let copied = 0;
    for (const { start, end, text } of this.#edits.sort((a, b) => a.start - b.start)) {
      result += this.#code.slice(copied, start) + text + this.#code.slice(start, end).replace(/[^\n]/g, '');
      copied = end;
    }
    return result + this.#code.slice(copied);
  }

  #asNamespace(node: AnyNode): Pick<Block, 'node' | 'header' | 'body'> | undefined {
    if (node.type !== 'LabeledStatement' || node.body.type !== 'BlockStatement') return undefined;
    const header = node.label.name.startsWith(LABEL) && this.#headers[+node.label.name.slice(LABEL.length)];
    return header ? { node, header, body: node.body.body } : undefined;
  }

  #isEmpty(node: AnyNode): boolean {
    return (
      node.type === 'EmptyStatement' || (this.#asNamespace(node)?.body.every((each) => this.#isEmpty(each)) ?? false)
    );
  }

  #collect(statements: readonly AnyNode[], parent: Block | undefined): void {
    const declared = new Set(statements.flatMap(declaredBy));
    for (const node of statements) {
      const found = this.#asNamespace(node);
      if (found && this.#isEmpty(node)) this.#edits.push({ start: node.start, end: node.end, text: ';' });
      else if (found) {
        const { path, isExported } = found.header;
        const scope = !parent ? '' : isExported ? `${parent.fullName}.` : `${parent.node.start}:`;
        const block = {
          ...found,
          fullName: scope + path.join('.'),
          exports: new Map(),
          parent,
          isFirst: !declared.has(path[0]),
        };
        declared.add(path[0]);
        if (isExported) parent?.exports.set(path[0], { isMutable: false });
        this.#blocks.push(block);
        this.#collect(found.body, block);
      } else if (parent && node.type === 'ExportNamedDeclaration' && node.declaration) {
        const { declaration } = node;
        const isEnum = this.#code.startsWith(' (function (', node.end);
        const isMutable = declaration.type === 'VariableDeclaration' && declaration.kind !== 'const' && !isEnum;
        for (const name of declaredBy(declaration)) parent.exports.set(name, { isMutable });
        this.#edits.push({ start: node.start, end: declaration.start, text: '' });
      }
    }
  }

  #wrap(block: Block): void {
    const { node, header, parent, isFirst, exports } = block;
    const [name, ...inner] = header.path;
    const known = parent && header.isExported ? ` = $members.${name}` : '';
    const declaration = isFirst ? `${header.isExported && !parent ? 'export ' : ''}var ${name}${known};` : ';';
    // Accessors, so that the namespace's code and its users see one variable.
    const members = [...exports].map(([key, { isMutable }]) =>
      isMutable
        ? `Object.defineProperty($members, '${key}', { get: () => ${key}, set: ($value) => { ${key} = $value; }, enumerable: true, configurable: true });`
        : '',
    );
    const opening = inner.map((part) => `(($members) => { var ${part} = $members.${part} ??= {};`).join('');
    const text = `${declaration}${opening}(($members) => {${this.#borrowed(block)}${members.join('')}`;
    const object = known ? `$members.${name} = ${name} ??= {}` : `${name} ??= {}`;
    const closing = [...inner].reverse().map((part) => `})(${part});`);
    this.#edits.push({ start: node.start, end: node.body.start + 1, text });
    for (const statement of block.body) {
      if (statement.type !== 'ExportNamedDeclaration') continue;
      const isEnum = this.#code.startsWith(' (function (', statement.end);
      const fixed = declaredBy(statement).filter((key) => !exports.get(key)?.isMutable);
      const set = fixed.map((key) => `$members.${key} = ${key}${isEnum ? ` ??= $members.${key} ?? {}` : ''};`).join('');
      // Ahead of an edit that starts at the same place.
      this.#edits.unshift({ start: statement.end, end: statement.end, text: `;${set}` });
    }
    this.#edits.push({ start: node.end - 1, end: node.end, text: `${closing.join('')}})(${object});` });
  }

  /** Declares what the block uses, by a bare name, of the exports of its namespace's other blocks. */
  #borrowed(block: Block): string {
    const others = this.#blocks.filter((other) => other !== block && other.fullName === block.fullName);
    if (others.length === 0) return '';
    const textOf = (token?: Token): string => (token ? this.#code.slice(token.start, token.end) : '');
    const tokens = this.#tokens.filter(({ start }) => start > block.node.body.start && start < block.node.end);
    const isBare = (_: Token, index: number): boolean =>
      !textOf(tokens[index - 1]).endsWith('.') &&
      !(/^[{,]$/.test(textOf(tokens[index - 1])) && textOf(tokens[index + 1]) === ':');
    const used = new Set(tokens.filter(isBare).map(textOf));
    for (const own of [...block.body.flatMap(declaredBy), ...block.exports.keys()]) used.delete(own);
    const names = new Set<string>();
    for (const other of others) {
      for (const [name, { isMutable }] of other.exports) {
        if (!used.has(name) || names.has(name)) continue;
        if (isMutable || other.node.start > block.node.start) {
          const remedy = `Write ${block.header.path.join('.')}.${name}, or rename the local one.`;
          throw new NamespaceError(
            `${name} is from another block of this namespace. ${remedy}`,
            this.#code.slice(0, block.node.start),
          );
        }
        names.add(name);
      }
    }
    return names.size > 0 ? `const { ${[...names].join(', ')} } = $members;` : '';
  }
}
