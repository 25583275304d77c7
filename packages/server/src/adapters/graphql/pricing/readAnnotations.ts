import {
  type GraphQLSchema,
  isAbstractType,
  isEnumType,
  isInputObjectType,
  isInterfaceType,
  isObjectType,
} from 'graphql';
import { toThousandths } from '../../../ledger/amount.ts';
import { checkRounding } from '../../../system/mistakes.ts';
import type { Reporter } from '../../../system/Reporter.ts';
import { show } from '../../../system/show.ts';
import type { Amounts } from './amounts.ts';
import { directivesOn, type SchemaElement } from './directives.ts';
import { linkedNames } from './linkedNames.ts';
import { type ListSize, readListSize } from './listSize.ts';

export interface PoolChoice {
  /** The pool of every weight that names none. */
  readonly pool: string | undefined;
  /** Absent where any name will do. */
  readonly knownPools?: { has(id: string): boolean };
  /** Hears of weights that will not be charged as they are written. */
  readonly reporter?: Reporter;
}

export interface Annotations {
  /** The pool behind each place in an `Amounts`. The first is undefined if there is no default pool. */
  readonly pools: readonly (string | undefined)[];
  readonly weights: ReadonlyMap<SchemaElement, Amounts>;
  readonly listSizes: ReadonlyMap<SchemaElement, ListSize>;
}

/** Reads and checks every `@cost` and `@listSize` of a schema. An error names the schema coordinate. */
export function readAnnotations(schema: GraphQLSchema, choice: PoolChoice): Annotations {
  const pools = [choice.pool];
  const weights = new Map<SchemaElement, number[]>();
  const listSizes = new Map<SchemaElement, ListSize>();

  const [costNames, listSizeNames] = [linkedNames(schema, 'cost'), linkedNames(schema, 'listSize')];
  const costsOn = (element: SchemaElement) => costNames.flatMap((name) => directivesOn(element, name));

  function noteIgnored(element: SchemaElement, coordinate: string): void {
    if (costsOn(element).length === 0) return;
    choice.reporter?.mistake(
      `@cost ${coordinate}`,
      `@cost on ${coordinate} is not charged there. Put it on the fields, arguments or object types that it is meant for.`,
    );
  }

  function readCost(element: SchemaElement, coordinate: string): void {
    for (const args of costsOn(element)) {
      const pool = checkedPool(args.pool, choice, coordinate);
      if (!pools.includes(pool)) pools.push(pool);
      const place = pools.indexOf(pool);
      const amounts = weights.get(element) ?? [];
      const weight = checkedWeight(args.weight, coordinate);
      if (choice.reporter)
        checkRounding(choice.reporter, pool, Math.abs(Number(args.weight)), Math.abs(weight));
      amounts[place] = (amounts[place] ?? 0) + weight;
      weights.set(element, amounts);
    }
  }

  for (const type of Object.values(schema.getTypeMap())) {
    readCost(type, type.name);
    const isRoot = [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()].some(
      (root) => root === type,
    );
    if (isRoot || isAbstractType(type)) noteIgnored(type, type.name);
    if (isEnumType(type))
      for (const value of type.getValues()) noteIgnored(value, `${type.name}.${value.name}`);
    if (isInputObjectType(type)) {
      for (const field of Object.values(type.getFields())) readCost(field, `${type.name}.${field.name}`);
    } else if (isObjectType(type) || isInterfaceType(type)) {
      for (const field of Object.values(type.getFields())) {
        const coordinate = `${type.name}.${field.name}`;
        readCost(field, coordinate);
        for (const arg of field.args) readCost(arg, `${coordinate}(${arg.name}:)`);
        const [listSize] = listSizeNames.flatMap((name) => directivesOn(field, name));
        if (listSize) listSizes.set(field, readListSize(schema, field, listSize, coordinate));
      }
    }
  }
  for (const { name, args } of schema.getDirectives()) {
    for (const arg of args) noteIgnored(arg, `@${name}(${arg.name}:)`);
  }
  const entities = schema.getQueryType()?.getFields()._entities;
  if (entities?.args.some(({ name }) => name === 'representations')) {
    listSizes.set(
      entities,
      readListSize(schema, entities, { slicingArguments: 'representations' }, '_entities'),
    );
  }
  for (const [element, sparse] of weights)
    weights.set(
      element,
      pools.map((_, place) => sparse[place] ?? 0),
    );
  return { pools, weights, listSizes };
}

function checkedPool(named: unknown, { pool, knownPools }: PoolChoice, coordinate: string): string {
  const id = named ?? pool;
  if (id === undefined) {
    throw new TypeError(
      `@cost on ${coordinate} names no pool, and there is no \`pool\` option to fall back on.`,
    );
  }
  if (typeof id !== 'string' || knownPools?.has(id) === false) {
    throw new TypeError(`@cost on ${coordinate}: unknown pool ${show(id)}.`);
  }
  return id;
}

/** IBM's specification writes weights as strings. */
function checkedWeight(given: unknown, coordinate: string): number {
  const weight =
    typeof given === 'string' && /^\s*[+-]?[\d.]+(e[+-]?\d+)?\s*$/i.test(given) ? Number(given) : given;
  if (typeof weight !== 'number' || !Number.isFinite(weight)) {
    throw new TypeError(`@cost on ${coordinate}: the weight ${show(given)} is not a number.`);
  }
  return weight < 0 ? -toThousandths(-weight) : toThousandths(weight);
}
