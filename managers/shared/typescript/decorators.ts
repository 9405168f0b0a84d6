import type { Class, Decorator, Node } from '@babel/types';
import { endOf, findToken, quoted, startOf, Unsupported } from './syntax.js';
import type { Walk } from './walk.js';

/**
 * Makes an array of the decorators where they stand. The text from `start` to the first becomes `before`, and that from
 * the last to `end` becomes `after`. Experimental decorators are evaluated after the class, so they get a function.
 */
export function listDecorators(
  walk: Walk,
  decorators: readonly Decorator[],
  { start, end, before, after }: { start: number; end: number; before: string; after: string },
): void {
  const { experimentalDecorators, emitDecoratorMetadata } = walk.options.settings;
  if (experimentalDecorators && emitDecoratorMetadata && decorators.length > 0)
    throw new Unsupported(
      decorators[0],
      'emitDecoratorMetadata is not supported. Take it out of tsconfig.json, or compile the file with tsc',
    );
  let position = start;
  let pending = `${before}${experimentalDecorators ? '() => ' : ''}[`;
  for (const decorator of decorators) {
    const { expression } = decorator;
    walk.edits.replace(position, startOf(decorator) + 1, pending);
    const isMethod = expression.type === 'MemberExpression' && !expression.computed;
    if (isMethod && expression.property.type === 'Identifier' && !experimentalDecorators) {
      walk.edits.insert(startOf(expression), `${walk.helper('bindMethod')}(`);
      walk.visit(expression.object, expression);
      walk.edits.replace(endOf(expression.object), endOf(expression), `, ${quoted(expression.property.name)})`);
    } else walk.visit(expression, decorator);
    position = endOf(decorator);
    pending = ',';
  }
  walk.edits.replace(position, end, `${pending}]${after}`);
}

/** The name that a class has at run time. */
function nameOfClass({ id }: Class, parent: Node): string {
  if (id) return id.name;
  if (parent.type === 'ExportDefaultDeclaration') return 'default';
  const target = parent.type === 'VariableDeclarator' ? parent.id : 'left' in parent ? parent.left : undefined;
  const named = target ?? ('key' in parent && !('computed' in parent && parent.computed) ? parent.key : undefined);
  return named?.type === 'Identifier' ? named.name : '';
}

/**
 * Starts the call of the helper that decorates a class, in the place of all up to the class's name. In the class, its
 * name is a parameter, since a decorator may replace the class.
 */
export function openDecoratedClass(walk: Walk, node: Class, parent: Node, state: string, before: string): void {
  const decorators = node.decorators ?? [];
  const last = decorators.at(-1);
  const helper = walk.helper(walk.options.settings.experimentalDecorators ? 'decorateExperimental' : 'decorate');
  listDecorators(walk, decorators, {
    start: startOf(node),
    end: node.id
      ? endOf(node.id)
      : findToken(walk.source, 'class', last ? endOf(last) : startOf(node)) + 'class'.length,
    before: `${before}${helper}(${quoted(nameOfClass(node, parent))}, `,
    after: `, (${state}${node.id ? `, ${node.id.name}` : ''}) => class `,
  });
}
