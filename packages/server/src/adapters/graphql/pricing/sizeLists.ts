import {
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLSchema,
  getNamedType,
  getNullableType,
  isAbstractType,
  isListType,
  isObjectType,
} from 'graphql';
import { show } from '../../../system/show.ts';
import type { ListSize, SizedFields } from './listSize.ts';
import type { PriceTable } from './PriceTable.ts';

// Sizes that a schema implies but does not spell out.

type Field = GraphQLField<unknown, unknown>;

const LOOKS_LIKE_A_SIZE =
  /^(first|last|limit|take|top|count|size|n|max|max_?(results|items|count)|(page|batch)_?size|per_?page)$/i;
const MAX_NAMED = 10;

export function checkedSlicingArguments(names: readonly string[] = []): readonly string[] {
  if (Array.isArray(names) && names.every((name) => typeof name === 'string')) return names;
  throw new TypeError(
    `slicingArguments must be names of arguments, such as ['first', 'limit'], not ${show(names)}.`,
  );
}

/** A field's size: by its `@listSize`, else by those of `slicingArguments` that it has. */
export function sizeOfField(
  schema: GraphQLSchema,
  field: Field,
  declared: ListSize | undefined,
  slicingArguments: readonly string[],
): ListSize | undefined {
  if (declared?.sizedFields || (declared && isList(field))) return declared;
  const names = slicingArguments.filter((name) => field.args.some((arg) => arg.name === name));
  if (!declared && names.length === 0) return undefined;
  const sizedFields = isList(field) ? undefined : listsIn(schema, getNamedType(field.type));
  if (declared) return { ...declared, sizedFields };
  if (!sizedFields && !isList(field)) return undefined;
  return {
    assumedSize: undefined,
    slicingArguments: names.map((name) => [name]),
    sizedFields,
    requireOne: false,
  };
}

/** The fields that take a size as an argument, and whose estimate ignores it. Each is given with that argument. */
export function unsizedLists(table: PriceTable): string | undefined {
  const { schema } = table;
  const found: string[] = [];
  const names = new Set<string>();
  for (const type of Object.values(schema.getTypeMap())) {
    if (!isObjectType(type)) continue;
    for (const field of Object.values(type.getFields())) {
      const arg = field.args.find(
        ({ name, type }) => LOOKS_LIKE_A_SIZE.test(name) && /Int|Float|Long/.test(`${type}`),
      );
      const price = arg && table.field(table.type(type), field.name)!;
      if (!price || (price.listSize && (isList(field) || price.listSize.sizedFields))) continue;
      if (!price.listSize && !isList(field) && !listsIn(schema, price.returns.type)) continue;
      if (!table.canCost(price.returns)) continue;
      found.push(`${price.coordinate}(${arg.name}:)`);
      names.add(arg.name);
    }
  }
  if (found.length === 0) return undefined;
  const more = found.length > MAX_NAMED ? ` and ${found.length - MAX_NAMED} more` : '';
  return `These fields are estimated at defaultListSize whatever size is asked for, so one call can run a bucket into debt: ${found.slice(0, MAX_NAMED).join(', ')}${more}. Pass slicingArguments: ${JSON.stringify([...names])}, or give each a @listSize, with sizedFields if it is no list itself.`;
}

function isList({ type }: Field): boolean {
  return isListType(getNullableType(type));
}

/** The lists of a connection; or of a union of errors and a success, which holds a list or a connection. */
function listsIn(schema: GraphQLSchema, type: GraphQLNamedType, isNested = false): SizedFields | undefined {
  const isUnion = isAbstractType(type) && !isNested;
  const holders = isAbstractType(type) ? schema.getPossibleTypes(type) : isObjectType(type) ? [type] : [];
  const fields: Field[] = holders.flatMap((holder) => Object.values(holder.getFields()));
  const below = new Map<string, SizedFields>();
  const add = (field: Field) => below.set(field.name, { sized: true, below: new Map() });
  for (const field of fields) {
    const isData = isUnion && field.name === 'data';
    if (isList(field) && (isData || field.name === 'edges' || field.name === 'nodes')) add(field);
    const inner = isData && !isList(field) && listsIn(schema, getNamedType(field.type), true);
    if (inner) below.set(field.name, inner);
  }
  if (isUnion && below.size === 0 && !('getFields' in type)) fields.filter(isList).forEach(add);
  return below.size > 0 ? { sized: false, below } : undefined;
}
