import type { ChargeStatus } from '@chargepool/wire';
import { GraphQLError, type GraphQLResolveInfo } from 'graphql';
import { refusalIn } from '../../system/ChargeRefusedError.ts';
import type { Terms } from './Bill.ts';
import { toGraphQLError } from './refusal.ts';

/** Reads the caller's status once for an operation, or once for each `event` of a subscription. */
export type ReadStatus = (event?: object) => Promise<ChargeStatus>;

/** The context property where each plugin leaves its `ReadStatus`. */
const READERS: unique symbol = Symbol.for('chargepool.statusReaders');

type Context = { [READERS]?: { plugin: Terms; read: ReadStatus }[] };

/** Lets `chargeStatus` read from this plugin's system during one operation. */
export function offerStatus(
  context: Context,
  plugin: Terms,
  readAfresh: () => Promise<ChargeStatus>,
): ReadStatus {
  let last: { event: object | undefined; status: Promise<ChargeStatus> } | undefined;
  const read: ReadStatus = (event) => {
    if (!last || last.event !== event) last = { event, status: readAfresh() };
    return last.status;
  };
  const others = context[READERS]?.filter((other) => other.plugin !== plugin);
  context[READERS] = others ? [{ plugin, read }, ...others] : [{ plugin, read }];
  return read;
}

/** The plugins that have seen this context's operation. */
export function pluginsOf(context: unknown): Terms[] {
  return (context as Context | undefined)?.[READERS]?.map(({ plugin }) => plugin) ?? [];
}

/**
 * SDL that adds `Query.chargeStatus`, which is free.
 *
 * @example
 * createSchema({
 *   typeDefs: [chargeTypeDefs, chargeStatusTypeDefs, typeDefs],
 *   resolvers: [chargeStatusResolvers, resolvers],
 * });
 */
export const chargeStatusTypeDefs: string = /* GraphQL */ `
  type ChargeSlidingWindow {
    used: Float!
    previous: Float!
  }

  type ChargeOverride {
    maxCharges: Float!
    until: Float
  }

  type ChargeBlock {
    until: Float
    withheld: Float!
  }

  type ChargeExpiry {
    amount: Float!
    at: Float!
  }

  "One of the caller's buckets. Times are epoch milliseconds."
  type ChargeState {
    id: String!
    label: String!
    group: String!
    current: Float!
    max: Float!
    rechargeAmount: Float!
    rechargeIntervalMs: Float!
    rechargeIntervalHours: Float!
    nextRechargeAt: Float
    fullAt: Float
    debt: Float
    sliding: ChargeSlidingWindow
    unlimited: Boolean
    overflow: String
    override: ChargeOverride
    blocked: ChargeBlock
    held: Float
    expiring: [ChargeExpiry!]
    resetsAt: Float
  }

  type ChargeStatus {
    now: Float!
    pools: [ChargeState!]!
  }

  extend type Query {
    "What the caller can spend. Asking is free."
    chargeStatus: ChargeStatus!
  }
`;

/**
 * The resolvers of `chargeStatusTypeDefs`. They get the system and the caller from `useCharge`.
 *
 * @example
 * createSchema({ typeDefs, resolvers: [chargeStatusResolvers, resolvers] });
 */
export const chargeStatusResolvers: {
  Query: {
    chargeStatus: (
      source: unknown,
      args: unknown,
      context: object,
      info: GraphQLResolveInfo,
    ) => Promise<ChargeStatus>;
  };
} = {
  Query: {
    async chargeStatus(_source, _args, context, info) {
      const readers = (context as Context | undefined)?.[READERS];
      if (!readers) throw new GraphQLError('chargeStatus needs the useCharge plugin, or chargePlugin.');
      try {
        const statuses = await Promise.all(readers.map(({ read }) => read(eventOf(info))));
        const pools = statuses.flatMap((status) => status.pools);
        return {
          now: statuses[0]!.now,
          pools: pools.filter(({ id }, i) => pools.findIndex((other) => other.id === id) === i),
        };
      } catch (error) {
        const refusal = refusalIn(error);
        throw refusal ? toGraphQLError(refusal) : error;
      }
    },
  },
};

/** A subscription has one root field, whose path is a new object for each event. */
function eventOf({ operation, path }: GraphQLResolveInfo): object | undefined {
  if (operation.operation !== 'subscription') return undefined;
  let root = path;
  while (root.prev) root = root.prev;
  return root;
}
