import {
  defaultFieldResolver,
  type ExecutionArgs,
  type GraphQLField,
  type GraphQLFieldResolver,
  type GraphQLResolveInfo,
  getNamedType,
  isObjectType,
  type OperationDefinitionNode,
} from 'graphql';
import { andThen } from '../andThen.ts';
import { isZero } from './pricing/amounts.ts';
import { listDepth, type PriceTable } from './pricing/PriceTable.ts';
import type { ObservedList } from './pricing/Quote.ts';

const TALLIES = Symbol.for('chargepool.tallies');
const WATCHED = Symbol.for('chargepool.watched');

type Context = { [TALLIES]?: Tally[] } | undefined;
type Count = { readonly path: GraphQLResolveInfo['path']; length: number };
type Resolver = GraphQLFieldResolver<unknown, unknown> & { [WATCHED]?: true };

type Watched = [field: GraphQLField<unknown, unknown>, listDepth: number, startsEvent: boolean];

const defaultedFields = new WeakMap<object, Watched[]>();

/** The lengths of the lists that one operation's resolvers gave. A result can lose them, to an error or a hang-up. */
export class Tally {
  readonly node: OperationDefinitionNode;

  counts: Count[] = [];
  /** Whether a list came from an iterator, which can fail after some of its items have run. */
  iterated = false;
  /** `cut` once it has been priced with work still running, whose lists nobody will pay for or see. */
  state: 'open' | 'closed' | 'cut' = 'open';

  constructor(contextValue: unknown, node: OperationDefinitionNode) {
    this.node = node;

    const context = contextValue as NonNullable<Context>;
    context[TALLIES] = context[TALLIES]
      ? [...context[TALLIES].filter(({ state }) => state === 'open'), this]
      : [this];
  }

  get lists(): ObservedList[] {
    return this.counts.map(({ path, length }) => {
      const keys: string[] = [];
      for (let at: typeof path | undefined = path; at; at = at.prev)
        if (typeof at.key === 'string') keys.unshift(at.key);
      return { keys, length };
    });
  }
}

/** Makes the schema's list fields report to their operation's tally. No other field of a query is touched. */
export function watchLists(table: PriceTable): void {
  const { schema } = table;
  const defaulted: Watched[] = [];
  for (const type of Object.values(schema.getTypeMap())) {
    if (!isObjectType(type) || type.name.startsWith('__')) continue;
    const startsEvent = type === schema.getSubscriptionType();
    for (const field of Object.values(type.getFields())) {
      const { isLeaf, weight } = table.type(getNamedType(field.type));
      const depth = isLeaf && isZero(weight) ? 0 : listDepth(field.type);
      if ((depth === 0 && !startsEvent) || (field.resolve as Resolver | undefined)?.[WATCHED]) continue;
      if (!field.resolve) defaulted.push([field, depth, startsEvent]);
      field.resolve = watched(field.resolve ?? defaultFieldResolver, depth, startsEvent);
    }
  }
  if (defaulted.length > 0) defaultedFields.set(schema, defaulted);
}

/** An executor's own `fieldResolver` serves only fields with no resolver. They get theirs taken off, and it is watched. */
export function withWatchedFieldResolver(args: ExecutionArgs): ExecutionArgs {
  const { fieldResolver, schema } = args;
  const defaulted = fieldResolver && defaultedFields.get(schema);
  if (!defaulted) return args;
  const resolvers = new Map<unknown, Resolver>();
  for (const [field, depth, startsEvent] of defaulted) {
    if ((field.resolve as Resolver | undefined)?.[WATCHED]) delete field.resolve;
    resolvers.set(field, watched(fieldResolver, depth, startsEvent));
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

function watched(own: Resolver, depth: number, startsEvent: boolean): Resolver {
  const resolve: Resolver = (source, args, context, info) => {
    const tallies = (context as Context)?.[TALLIES];
    const value = own(source, args, context, info);
    if (tallies === undefined) return value;
    // A plugin may have rewritten the operation, and a resolver may run one of its own with this context.
    const isOwn = ({ node }: Tally) =>
      node === info.operation || (node.loc !== undefined && node.loc === info.operation.loc);
    for (const tally of startsEvent ? tallies.filter(isOwn) : [])
      Object.assign(tally, { state: 'open', counts: [] });
    if (depth === 0) return value;
    const count = { path: info.path, length: 0 };
    const isCut = () => tallies.every((tally) => tally.state === 'cut' && isOwn(tally));
    let noted = false;
    return counted(value, depth, isCut, (items, iterated) => {
      count.length += items;
      for (const tally of tallies) {
        if (!noted && tally.state === 'open') tally.counts.push(count);
        tally.iterated ||= iterated;
      }
      noted = true;
    });
  };
  resolve[WATCHED] = true;
  return resolve;
}

/** The same list, with its innermost items reported to `add`. Once `isCut`, it has no more. */
function counted(
  value: unknown,
  depth: number,
  isCut: () => boolean,
  add: (items: number, iterated: boolean) => void,
): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) {
    if (isCut()) return [];
    add(depth === 1 ? value.length : 0, false);
    return depth === 1 ? value : value.map((inner) => counted(inner, depth - 1, isCut, add));
  }
  if (typeof (value as Promise<unknown>).then === 'function') {
    return Promise.resolve(value).then((list) => counted(list, depth, isCut, add));
  }
  const symbol = Symbol.asyncIterator in value ? Symbol.asyncIterator : Symbol.iterator;
  if (!(symbol in value)) return value;
  const iterator = (value as Record<symbol, () => Iterator<unknown>>)[symbol]!();
  function pass(next: IteratorResult<unknown>): IteratorResult<unknown> {
    if (next.done) return next;
    if (isCut()) return { done: true, value: void Promise.resolve(iterator.return?.()).catch(() => {}) };
    add(depth === 1 ? 1 : 0, true);
    return depth === 1 ? next : { value: counted(next.value, depth - 1, isCut, add) };
  }
  const counting = {
    next: () => andThen(iterator.next(), pass),
    return: () =>
      iterator.return?.() ??
      andThen(symbol === Symbol.iterator ? 0 : Promise.resolve(0), () => ({ done: true })),
    [symbol]: () => counting,
  };
  return counting;
}
