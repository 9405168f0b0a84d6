import type * as Ast from '@babel/types';
import {
  type ClassPlan,
  type Field,
  isAmbient,
  isComputed,
  isMethod,
  type Member,
  MemberCompiler,
  replaceThis,
} from './class-members.js';
import { openDecoratedClass } from './decorators.js';
import { Scope } from './scope.js';
import { declaredBy, endOf, findToken, sharingThis, startOf, Unsupported } from './syntax.js';
import type { Settings } from './types.js';
import type { Walk } from './walk.js';

const isField = (node: Ast.Node): node is Field => /^Class(Private|Accessor)?Property$/.test(node.type);

/** tsc's `useDefineForClassFields`. Nothing if the settings leave it open. */
function definesFields({ useDefineForClassFields, target }: Settings): boolean | undefined {
  if (typeof useDefineForClassFields === 'boolean') return useDefineForClassFields;
  return typeof target === 'string' ? !/^es([356]|201\d|202[01])$/i.test(target) : undefined;
}

function constructorOf(node: Ast.Class): Ast.ClassMethod | undefined {
  return node.body.body.find(
    (each): each is Ast.ClassMethod => each.type === 'ClassMethod' && each.kind === 'constructor',
  );
}

function parameterPropertiesOf(node: Ast.Class): string[] {
  const parameters = constructorOf(node)?.params ?? [];
  return parameters.filter(({ type }) => type === 'TSParameterProperty').flatMap(declaredBy);
}

/** Whether a field has an initial value, or may get one from a decorator. */
function isInitialized({ options }: Walk, field: Field): boolean {
  return Boolean(field.value || (field.decorators?.length && !options.settings.experimentalDecorators));
}

function planClass(walk: Walk, node: Ast.Class): ClassPlan {
  const { settings } = walk.options;
  const members = node.body.body.filter((each): each is Member => isMethod(each) || isField(each));
  // Making a function reads nothing, and only a field of JavaScript's own gives the function its name.
  const canStay = ({ value, decorators }: Field): boolean =>
    definesFields(settings) === undefined && !decorators?.length && /FunctionExpression$/.test(value?.type ?? '');
  const fields = members
    .filter(isField)
    .filter((each) => !each.static && !isAmbient(each) && isInitialized(walk, each) && !canStay(each));
  const usesThis = ({ value }: Field): boolean =>
    Boolean(value && sharingThis(value).some(({ type }) => type === 'ThisExpression' || type === 'Super'));
  // With no setting, fields stay JavaScript's own, unless one of them may read a parameter property.
  const isDefined = definesFields(settings) ?? !(parameterPropertiesOf(node).length > 0 && fields.some(usesThis));
  const assigned = new Map<Member, string>(isDefined ? [] : fields.map((field) => [field, `#${walk.newName()}`]));
  // The helper also keeps a computed key that is needed again, and the class that holds a static accessor's value.
  const needsHelper = (member: Member): boolean => {
    if (member.decorators?.length) return true;
    if (member.type === 'ClassAccessorProperty' && !isAmbient(member)) return member.static || isComputed(member);
    return assigned.has(member) && isComputed(member);
  };
  const registered = new Map(members.filter(needsHelper).map((member, index) => [member, index]));
  const hasDecorators = Boolean(node.decorators?.length);
  const state = hasDecorators || registered.size > 0 ? walk.newName() : undefined;
  const declaresFields = definesFields(settings) !== false;
  return {
    state,
    registered,
    assigned,
    declaresFields,
    mayBeReplaced: hasDecorators && !settings.experimentalDecorators,
  };
}

/** Has the constructor evaluate `steps` as soon as it has a `this`. */
function addToConstructor(walk: Walk, node: Ast.Class, steps: string): void {
  const { edits } = walk;
  const body = constructorOf(node)?.body;
  if (!body) edits.insert(endOf(node) - 1, `;#${walk.newName()} = (${steps});`);
  else if (!node.superClass) edits.insertFirst(startOf(body) + 1, `${steps};`);
  else {
    const nodes = sharingThis(body);
    const statements = new Set(nodes.map((each) => each.type === 'ExpressionStatement' && each.expression));
    for (const call of nodes.filter((each) => each.type === 'CallExpression' && each.callee.type === 'Super')) {
      if (!statements.has(call as Ast.Expression)) edits.insert(startOf(call), '(');
      edits.insertFirst(endOf(call), `, ${steps}${statements.has(call as Ast.Expression) ? ';' : ', this)'}`);
    }
  }
}

function visitHeritage(walk: Walk, node: Ast.Class): void {
  const parts = [node.id, node.typeParameters, node.superClass, node.superTypeParameters];
  for (const part of parts.slice(1)) walk.visit(part, node);
  const last = node.implements?.at(-1);
  const before = parts.findLast(Boolean) ?? node.decorators?.at(-1);
  if (last)
    walk.edits.replace(findToken(walk.source, 'implements', before ? endOf(before) : startOf(node)), endOf(last));
}

function visitBody(walk: Walk, node: Ast.Class, plan: ClassPlan): void {
  const { edits, options } = walk;
  const { state, assigned, registered } = plan;
  const properties = parameterPropertiesOf(node);
  const rename = node.id ? `${node.id.name} = ` : '';
  const opening = [state ? `static { ${rename}${state}.start(this); }` : ''];
  const hasInstanceDecorators = [...registered.keys()].some((each) => isMethod(each) && !each.static);
  if (hasInstanceDecorators && !options.settings.experimentalDecorators)
    opening.push(`#${walk.newName()} = ${state}.startInstance(this);`);
  if (plan.declaresFields) opening.push(...properties.map((name) => `${name};`));
  edits.insert(startOf(node.body) + 1, opening.join(''));
  for (const member of node.body.body) {
    if (isMethod(member)) new MemberCompiler(walk, member, plan).compile(false);
    else if (isField(member)) {
      const isBare = member.type === 'ClassProperty' && !isInitialized(walk, member);
      new MemberCompiler(walk, member, plan).compile(isAmbient(member) || (!plan.declaresFields && isBare));
    } else if (member.type === 'StaticBlock') {
      if (plan.mayBeReplaced) replaceThis(walk, member, `${state}.current`);
      walk.visit(member, node);
    } else if ('decorators' in member && member.decorators?.length)
      throw new Unsupported(member, 'a method with no body cannot have a decorator. Put it on the one that has a body');
    else walk.erase(member, ';');
  }
  const steps = [
    ...properties.map((name) => `this.${name} = ${name}`),
    ...[...assigned.values()].map((method) => `this.${method}()`),
  ];
  if (steps.length > 0) addToConstructor(walk, node, steps.join(', '));
  if (state) edits.insert(endOf(node) - 1, `;static { ${rename}${state}.finish(); }`);
}

/** Whether the class becomes a call of the decorating helper. */
export function becomesCall(walk: Walk, node: Ast.Class): boolean {
  return planClass(walk, node).state !== undefined;
}

/** `variable` is the name that a declaration gives the class. */
export function visitClass(walk: Walk, node: Ast.Class, parent: Ast.Node, variable?: string): void {
  const plan = planClass(walk, node);
  if (plan.state) openDecoratedClass(walk, node, parent, plan.state, variable ? `let ${variable} = ` : '(');
  else if (walk.source.startsWith('abstract', startOf(node)))
    walk.edits.replace(startOf(node), startOf(node) + 'abstract'.length);
  walk.within(new Scope(walk.scope), () => {
    walk.scope.declare(declaredBy(node.id));
    visitHeritage(walk, node);
    visitBody(walk, node, plan);
  });
  if (plan.state) walk.edits.insert(endOf(node), variable ? ');' : '))');
}
