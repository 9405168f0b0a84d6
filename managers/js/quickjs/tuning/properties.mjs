// The fast path's instructions for properties and elements, under the rules in instructions.mjs.
import {
  ClassId,
  Context,
  JsObject,
  Shape,
  Tag,
  TYPED_ARRAYS,
  VALUE_SIZE,
} from '../../../../build/managers/js/quickjs/binary.js';
import { bailIf, set, store, word } from '../../../../scripts/tuning/text.mjs';
import { ArrayIterator, LENGTH_ATOM } from './layout.mjs';
import {
  BYTE,
  constant,
  drop,
  dropShared,
  fromFloat,
  fromInt,
  give,
  hasTag,
  item,
  lacksTag,
  lengthOf,
  operand,
  payload,
  peek,
  push,
  pushCopy,
  retain,
  slot,
  step,
  TWO,
  toFloat,
  UNDEFINED,
} from './values.mjs';

/** A lookup that takes more steps, along hash chains and prototypes, is left to the stock code. */
const MAX_PROBES = 12;

// ---- Properties

const CLASS = `(i32.load16_u offset=${JsObject.classId} %object)`;
const OBJECT = `${bailIf(lacksTag('%a', Tag.object))} ${set('object', payload('%a'))}`;
const objectOf = (id) => OBJECT + bailIf(`(i32.ne ${CLASS} #${id})`);
const ENTRY = Shape.properties - Shape.propertySize;
const NEXT_MASK = 2 ** Shape.flagsShift - 1;
const BUCKET = `${set('shape', word('%object', JsObject.shape))}
  ${set('index', `(i32.load ${item('%shape', `(i32.xor (i32.and ${word('%shape', Shape.hashMask)} %atom) #-1)`, 4)})`)}`;
/** Finds `atom` on `object`, and leaves the address of its value in `at`. `whenAbsent` may choose another object. */
function lookUp(whenAbsent) {
  const probe = `${set('at', item('%shape', '%index', Shape.propertySize))} ${set('flags', word('%at', ENTRY))}
    (br_if $found (i32.eq ${word('%at', ENTRY + 4)} %atom))
    ${set('index', `(i32.and %flags #${NEXT_MASK})`)}`;
  return `${BUCKET}
    (block $found
      (if %index (then ${probe}))
      ${set('count', `#${MAX_PROBES}`)}
      (loop $probes
        (if %index (then ${probe}) (else ${whenAbsent} ${BUCKET}))
        (br_if $probes (local.tee $count (i32.sub %count #1)))
        (br $stock)))
    ${set('at', item(word('%object', JsObject.values), '(i32.sub %index #1)'))}`;
}
const flags = (mask) => `(i32.and (i32.shr_u %flags #${Shape.flagsShift}) #${mask})`;
/** Leaves the property `atom` of `a` in `c`. An array is exotic only for its indices, which are negative atoms. */
const PROPERTY = `
  (if ${hasTag('%a', Tag.object)}
    (then ${set('object', payload('%a'))})
    (else ${bailIf(lacksTag('%a', Tag.string))} ${bailIf(`(i32.le_s %atom #${LENGTH_ATOM})`)}
      ${set('object', word(word('%context', Context.classPrototypes), ClassId.string * VALUE_SIZE))}))
  (block $read
    ${lookUp(`
      (if (i32.and (i32.load8_u offset=${JsObject.flags} %object) #${JsObject.exotic})
        (then ${bailIf(`(i32.or (i32.ne ${CLASS} #${ClassId.array}) (i32.lt_s %atom #0))`)}))
      (if (i32.eqz (local.tee $object ${word('%shape', Shape.prototype)})) (then ${set('c', UNDEFINED)} (br $read)))`)}
    ${bailIf(flags(Shape.special))}
    ${set('c', '(i64.load %at)')} ${retain('%c')})`;
const FIELD = `${set('atom', operand())} ${set('a', peek(1))} ${PROPERTY}`;
const PUT_FIELD = `${set('atom', operand())} ${set('a', peek(2))} ${OBJECT} ${lookUp('(br $stock)')}
  ${bailIf(`(i32.ne ${flags(Shape.special | Shape.isLength | Shape.writable)} #${Shape.writable})`)}
  ${dropShared('%a')} ${set('b', '(i64.load %at)')} (i64.store %at ${peek(1)}) ${step(5, -2)} ${drop('%b')}`;
/** An array's length is its first property. */
const LENGTH = `${set('a', peek(1))}
  (if ${hasTag('%a', Tag.string)}
    (then ${set('c', fromInt(lengthOf('%a')))})
    (else ${objectOf(ClassId.array)} ${set('c', `(i64.load ${word('%object', JsObject.values)})`)}))
  ${give(1, '%c')} ${drop('%a')}`;

// ---- Elements

const element = (size) => item(word('%object', JsObject.items), '%index', size);
/** Each typed array that is read here: its size, and its type's suffixes for a load and a store. */
const INT_ARRAYS = {
  Uint8: [1, '8_u', '8'],
  Int32: [4, '', ''],
  Uint16: [2, '16_u', '16'],
  Int16: [2, '16_s', '16'],
  Int8: [1, '8_s', '8'],
};
const ifClass = (id, body) => `(if (i32.eq ${CLASS} #${id}) (then ${IN_BOUNDS} ${body} (br $accessed)))`;
const IN_BOUNDS = bailIf(`(i32.ge_u %index ${word('%object', JsObject.itemCount)})`);
/** Element `b` of `a`. `typed` are the bodies for typed arrays, by their names. */
const access = (plain, typed) => `${OBJECT} ${bailIf(lacksTag('%b', Tag.int))} ${set('index', payload('%b'))}
  (block $accessed ${ifClass(ClassId.array, plain)}
    ${typed.map(([name, body]) => ifClass(ClassId.firstTypedArray + TYPED_ARRAYS.indexOf(`${name}Array`), body)).join(' ')}
    (br $stock))`;
const ELEMENT = `${TWO} ${access(`${set('c', `(i64.load ${element(VALUE_SIZE)})`)} ${retain('%c')}`, [
  ['Float64', set('c', fromFloat(`(f64.load ${element(8)})`))],
  ['Float32', set('c', fromFloat(`(f64.promote_f32 (f32.load ${element(4)}))`))],
  ...Object.entries(INT_ARRAYS).map(([name, [size, kind]]) => [
    name,
    set('c', fromInt(`(i32.load${kind} ${element(size)})`)),
  ]),
])}`;
/** The array is dropped first, and `b` becomes what the element held. */
const write = (check, store) => `${check} ${dropShared('%a')} ${store}`;
const PUT_ELEMENT = `${set('a', peek(3))} ${set('b', peek(2))} ${set('c', peek(1))}
  ${access(write('', `${set('at', element(VALUE_SIZE))} ${set('b', '(i64.load %at)')} (i64.store %at %c)`), [
    ['Float64', write(toFloat('x', '%c'), `(f64.store ${element(8)} %x)`)],
    ['Float32', write(toFloat('x', '%c'), `(f32.store ${element(4)} (f32.demote_f64 %x))`)],
    ...Object.entries(INT_ARRAYS).map(([name, [size, , kind]]) => [
      name,
      write(bailIf(lacksTag('%c', Tag.int)), `(i32.store${kind} ${element(size)} ${payload('%c')})`),
    ]),
  ])}
  ${step(1, -3)} ${drop('%b')}`;

/** The iterator and its `next` lie under as many values as the operand says, and one more. */
const NEXT_OF_ARRAY = `${set('at', item(slot(3), BYTE, -VALUE_SIZE))}
  ${set('a', `(i64.load offset=${VALUE_SIZE} %at)`)} ${objectOf(ClassId.nativeFunction)}
  ${bailIf(`(i32.ne ${word('%object', ArrayIterator.nativePointer)} #${ArrayIterator.next})`)}
  ${set('a', '(i64.load %at)')} ${objectOf(ClassId.arrayIterator)} ${set('at', word('%object', JsObject.opaque))}
  ${bailIf(`(i32.ne ${word('%at', ArrayIterator.kind)} #${ArrayIterator.ofValues})`)}
  ${set('a', `(i64.load offset=${ArrayIterator.array} %at)`)} ${objectOf(ClassId.array)}
  ${set('index', word('%at', ArrayIterator.index))} ${IN_BOUNDS} ${store('%at', ArrayIterator.index, '(i32.add %index #1)')}
  ${pushCopy(`(i64.load ${element(VALUE_SIZE)})`, 0)} ${push(constant(Tag.bool), 2)}`;

export const PROPERTY_INSTRUCTIONS = {
  get_field: `${FIELD} ${give(1, '%c', 5)} ${drop('%a')}`,
  get_field2: `${FIELD} ${push('%c', 5)}`,
  put_field: PUT_FIELD,
  get_length: LENGTH,
  get_array_el: `${ELEMENT} ${give(2, '%c')} ${drop('%a')}`,
  get_array_el3: `${ELEMENT} ${push('%c')}`,
  put_array_el: PUT_ELEMENT,
  for_of_next: NEXT_OF_ARRAY,
};
