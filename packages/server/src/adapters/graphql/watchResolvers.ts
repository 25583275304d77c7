import {
  defaultFieldResolver,
  type ExecutionArgs,
  type GraphQLField,
  type GraphQLFieldResolver,
  type GraphQLNamedType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  getNamedType,
  isAbstractType,
  isObjectType,
} from 'graphql';
import { andThen } from '../andThen.ts';
import { listDepth, type PriceTable } from './pricing/PriceTable.ts';
import type { Tally } from './Tally.ts';
import { markingStart, talliesOf } from './talliesOf.ts';

const WATCHED = Symbol('watched');
const COUNTED = Symbol('counted');
/** A context property: the resolver of fields that have none, where the server does not let the plugin pass it on. */
export const FIELD_RESOLVER: unique symbol = Symbol('fieldResolver');

type Field = GraphQLField<unknown, unknown>;
type Resolver = GraphQLFieldResolver<unknown, unknown>;

const defaultedFields = new WeakMap<GraphQLSchema, Field[]>();

/**
 * Makes the schema's root fields, and every field that can cost something, report to their operation's tally. Call it
 * when other plugins have had the schema: a tracer that skips fields without a resolver must find them so.
 */
export function watchResolvers(table: PriceTable): void {
  const { schema } = table;
  const roots: unknown[] = [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()];
  const free = typesBelow(
    schema.getQueryType() && table.field(table.type(schema.getQueryType()!), 'chargeStatus')?.free
      ? schema.getType('ChargeStatus')
      : undefined,
  );
  const defaulted = defaultedFields.get(schema) ?? [];
  for (const type of Object.values(schema.getTypeMap())) {
    if (isAbstractType(type) && !table.commonWeight(table.type(type))) watchTypes(schema, type);
    if (!isObjectType(type) || type.name.startsWith('__') || free.has(type)) continue;
    for (const field of Object.values(type.getFields())) {
      if (field.subscribe) field.subscribe = once(field.subscribe, markingStart);
      if (!roots.includes(type) && table.field(table.type(type), field.name)!.weightless) continue;
      if (!field.resolve) defaulted.push(field);
      field.resolve = once(field.resolve ?? resolveByDefault, (own) => watched(own, field));
    }
  }
  defaultedFields.set(schema, defaulted);
}

/** An executor's own `fieldResolver` serves only fields with no resolver. They get theirs taken off, and it is watched. */
export function withWatchedFieldResolver(args: ExecutionArgs): ExecutionArgs {
  const { fieldResolver, schema } = args;
  const defaulted = fieldResolver && defaultedFields.get(schema);
  if (!defaulted) return args;
  const resolvers = new Map<unknown, Resolver>();
  for (const field of defaulted) {
    if (field.resolve && WATCHED in field.resolve) delete field.resolve;
    resolvers.set(field, watched(fieldResolver, field));
  }
  return {
    ...args,
    fieldResolver: (source, values, context, info) =>
      (resolvers.get(info.parentType.getFields()[info.fieldName]) ?? fieldResolver)(
        source,
        values,
        context,
        info,
      ),
  };
}

const resolveByDefault: Resolver = (source, args, context, info) =>
  ((context as { [FIELD_RESOLVER]?: Resolver } | undefined)?.[FIELD_RESOLVER] ?? defaultFieldResolver)(
    source,
    args,
    context,
    info,
  );

/** Several plugins share one wrapper. It takes the name of what it wraps, because tracers go by that. */
function once<F extends { name: string }>(own: F, wrap: (own: F) => F): F {
  if (WATCHED in own) return own;
  const { name } = (own as unknown) === resolveByDefault ? defaultFieldResolver : own;
  return Object.defineProperties(wrap(own), { name: { value: name }, [WATCHED]: { value: true } });
}

function typesBelow(
  type: GraphQLNamedType | null | undefined,
  found = new Set<GraphQLNamedType>(),
): Set<GraphQLNamedType> {
  if (!isObjectType(type) || found.has(type)) return found;
  found.add(type);
  for (const field of Object.values(type.getFields())) typesBelow(getNamedType(field.type), found);
  return found;
}

function watchTypes(schema: GraphQLSchema, type: Parameters<GraphQLSchema['getPossibleTypes']>[0]): void {
  function note(value: unknown, context: unknown, info: GraphQLResolveInfo | undefined, name: unknown): void {
    for (const tally of info?.path ? talliesOf(context, info) : []) tally.typed(value, name);
  }
  if (type.resolveType) {
    type.resolveType = once(
      type.resolveType,
      (own) => (value, context, info, abstract) =>
        andThen(own(value, context, info, abstract), (name) => {
          note(value, context, info, name);
          return name;
        }),
    );
    return;
  }
  for (const possible of schema.getPossibleTypes(type)) {
    if (!possible.isTypeOf) continue;
    possible.isTypeOf = once(
      possible.isTypeOf,
      (own) => (value, context, info) =>
        andThen(own(value, context, info), (is) => {
          if (is) note(value, context, info, possible.name);
          return is;
        }),
    );
  }
}

function watched(own: Resolver, field: Field): Resolver {
  const depth = listDepth(field.type);
  return (source, args, context, info) => {
    const tallies = talliesOf(context, info);
    // With another plugin's wrapper in between, a resolver can be watched twice.
    if (tallies.length === 0 || COUNTED in info) return own(source, args, context, info);
    (info as { [COUNTED]?: true })[COUNTED] = true;
    // Nobody will see this field. A promise, because executors mishandle an error that is thrown among pending ones.
    if (areClosed(tallies)) return Promise.resolve(null);
    const weights = tallies.map((tally) => tally.started(info, args));
    function fail(error: unknown): void {
      for (const [i, tally] of tallies.entries()) tally.failed(info, weights[i]!, error);
    }
    function pass(value: unknown): unknown {
      if (value instanceof Error) fail(value);
      else for (const [i, tally] of tallies.entries()) tally.returned(weights[i]!);
      return counted(value, depth, tallies, info);
    }
    function rethrow(error: unknown): never {
      fail(error);
      throw error;
    }
    let value: unknown;
    try {
      value = own(source, args, context, info);
    } catch (error) {
      rethrow(error);
    }
    return isThenable(value) ? Promise.resolve(value).then(pass, rethrow) : pass(value);
  };
}

function areClosed(tallies: readonly Tally[]): boolean {
  return tallies.every(({ isClosed }) => isClosed);
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** The same value, with it or its innermost items reported. An iterator ends once its operation has. */
function counted(
  value: unknown,
  depth: number,
  tallies: readonly Tally[],
  info: GraphQLResolveInfo,
): unknown {
  if (value instanceof Error) for (const tally of tallies) tally.noteOrigin(value);
  if (value === null || value === undefined || value instanceof Error) return value;
  if (isThenable(value)) {
    const item = Promise.resolve(value).then((inner) => counted(inner, depth, tallies, info));
    // An executor that has given up on the list never looks at it.
    item.catch(() => {});
    return item;
  }
  if (depth === 0) {
    for (const tally of tallies) tally.gave(info, value);
    return value;
  }
  if (typeof value !== 'object') return value;
  const count = (item: unknown) => counted(item, depth - 1, tallies, info);
  if (Array.isArray(value) || value instanceof Set) {
    const items = [...value].map(count);
    // A gateway keeps its own properties on an array.
    return Array.isArray(value) && items.every((item, i) => item === value[i]) ? value : items;
  }
  const symbol = Symbol.iterator in value ? Symbol.iterator : Symbol.asyncIterator;
  if (!(symbol in value)) return value;
  const iterator = (value as Record<symbol, () => Iterator<unknown>>)[symbol]!();
  const end = () => andThen(symbol === Symbol.iterator ? 0 : Promise.resolve(0), () => ({ done: true }));
  const counting = {
    next() {
      if (!areClosed(tallies))
        return andThen(iterator.next(), (next) =>
          next.done ? next : { done: false, value: count(next.value) },
        );
      Promise.resolve(iterator.return?.()).catch(() => {});
      return end();
    },
    return: () => iterator.return?.() ?? end(),
    [symbol]: () => counting,
  };
  return counting;
}
