import type { ChargeStatus } from '@chargepool/wire';
import { GraphQLError } from 'graphql';
import { refusalIn } from '../system/ChargeRefusedError.ts';
import { toGraphQLError } from './refusal.ts';

/** The context property where the plugin leaves a function that reads the caller's status once. */
export const READ_STATUS: unique symbol = Symbol.for('chargepool.readStatus');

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
  Query: { chargeStatus: (source: unknown, args: unknown, context: object) => Promise<ChargeStatus> };
} = {
  Query: {
    async chargeStatus(_source, _args, context) {
      const read = (context as { [READ_STATUS]?: () => Promise<ChargeStatus> } | undefined)?.[READ_STATUS];
      if (!read) throw new GraphQLError('chargeStatus needs the useCharge plugin.');
      try {
        return await read();
      } catch (error) {
        const refusal = refusalIn(error);
        throw refusal ? toGraphQLError(refusal) : error;
      }
    },
  },
};
