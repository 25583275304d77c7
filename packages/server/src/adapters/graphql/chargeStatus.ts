import type { ChargeStatus } from '@chargepool/wire';
import { GraphQLError, type GraphQLResolveInfo } from 'graphql';
import { refusalIn } from '../../system/ChargeRefusedError.ts';
import { pluginsOf } from './pluginsOf.ts';
import { toGraphQLError } from './refusal.ts';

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
    used: Float!
    rechargeAmount: Float!
    rechargeIntervalMs: Float!
    rechargeIntervalHours: Float!
    nextRechargeAt: Float
    fullAt: Float
    debt: Float
    sliding: ChargeSlidingWindow
    returning: [ChargeExpiry!]
    unlimited: Boolean
    overflow: String
    override: ChargeOverride
    blocked: ChargeBlock
    lockedUntil: Float
    held: Float
    expiring: [ChargeExpiry!]
    resetsAt: Float
    period: String
    every: Int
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
      const readers = pluginsOf(context);
      if (readers.length === 0)
        throw new GraphQLError('chargeStatus needs the useCharge plugin, or chargePlugin.');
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
