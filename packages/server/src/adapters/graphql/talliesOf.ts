import type { GraphQLFieldResolver, GraphQLResolveInfo } from 'graphql';
import type { Tally } from './Tally.ts';

// How a resolver finds the tallies of its execution, one for each plugin. They wait on the context. Operations may
// share a context, so the first resolver moves them to `info.variableValues`, which each execution has for itself.

const WAITING = Symbol('waitingTallies');
const BOUND = Symbol('tallies');
const SUBSCRIBES = Symbol('subscribes');

type Resolver = GraphQLFieldResolver<unknown, unknown>;

interface Waiting {
  readonly plugin: object;
  readonly tally: Tally;
  /** A subscription has one tally for starting, and one that each of its events binds again. */
  readonly role: 'operation' | 'start' | 'events';
}

type Holder = { [WAITING]?: Waiting[]; [BOUND]?: Tally[] };

const NONE: readonly Tally[] = [];

export function offerTally(context: unknown, waiting: Waiting): void {
  const holder: Holder = Object(context);
  const others = holder[WAITING]?.filter(({ tally }) => !tally.isClosed) ?? [];
  for (const { plugin, role, tally } of waiting.role === 'events' ? others : [])
    if (plugin === waiting.plugin && role === 'events' && isSame(tally.node, waiting.tally.node))
      tally.isAmbiguous = waiting.tally.isAmbiguous = true;
  holder[WAITING] = [...others, waiting];
}

export function talliesOf(context: unknown, info: GraphQLResolveInfo): readonly Tally[] {
  const bound = (info.variableValues as Holder | undefined)?.[BOUND];
  if (info.path.prev !== undefined || (bound && !bound[0]!.isClosed)) return bound ?? NONE;
  const found = waitingFor(
    context,
    info,
    info.operation.operation === 'subscription' ? 'events' : 'operation',
  );
  if (found.length === 0) return bound ?? NONE;
  const holder = context as Holder;
  holder[WAITING] = holder[WAITING]!.filter(
    ({ tally, role }) => role !== 'operation' || !found.includes(tally),
  );
  Object.defineProperty(Object(info.variableValues), BOUND, { value: found, configurable: true });
  return found;
}

/** Lets `payingTallies` tell a subscription's `subscribe` function from the resolver of its events. */
export function markingStart(subscribe: Resolver): Resolver {
  return (source, args, context, info) =>
    subscribe(source, args, context, Object.assign(info, { [SUBSCRIBES]: true }));
}

/** The tallies of a resolver or of a `subscribe` function. */
export function payingTallies(context: unknown, info: GraphQLResolveInfo): readonly Tally[] {
  return SUBSCRIBES in info ? waitingFor(context, info, 'start') : talliesOf(context, info);
}

function waitingFor(context: unknown, { operation }: GraphQLResolveInfo, role: Waiting['role']): Tally[] {
  const own = ((context as Holder | undefined)?.[WAITING] ?? []).filter(
    (waiting) =>
      waiting.role === role &&
      (role === 'start' || !waiting.tally.isClosed) &&
      isSame(waiting.tally.node, operation),
  );
  return own
    .filter(({ plugin }, i) => own.findIndex((other) => other.plugin === plugin) === i)
    .map(({ tally }) => tally);
}

/** A plugin may have rewritten the operation, and a resolver may run one of its own with this context. */
function isSame(a: Tally['node'], b: Tally['node']): boolean {
  return (
    a === b ||
    (a.loc !== undefined && a.loc === b.loc) ||
    (!a.loc && !b.loc && a.name?.value === b.name?.value && a.operation === b.operation)
  );
}
