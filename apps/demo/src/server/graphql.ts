import type { IncomingMessage, RequestListener } from 'node:http';
import type { ChargeSystem } from '@chargepool/server';
import {
  chargeStatusResolvers,
  chargeStatusTypeDefs,
  chargeTypeDefs,
  useCharge,
} from '@chargepool/server/graphql';
import { createSchema, createYoga } from 'graphql-yoga';
import { identify, type PoolId } from './charges.ts';
import { primesBelow } from './work.ts';

const typeDefs = /* GraphQL */ `
  type Prime {
    value: Int!
    binary: String! @cost(weight: 1)
  }
  type Query {
    primes(first: Int!, below: Int! = 1000): [Prime!]! @listSize(slicingArguments: ["first"])
  }
`;

const resolvers = {
  Query: {
    primes: (_: unknown, { first, below }: { first: number; below: number }) =>
      primesBelow(below, first).map((value) => ({ value, binary: value.toString(2) })),
  },
};

export function createGraphQL(charges: ChargeSystem<PoolId>): RequestListener {
  return createYoga<{ req: IncomingMessage }>({
    schema: createSchema<{ req: IncomingMessage }>({
      typeDefs: [chargeTypeDefs, chargeStatusTypeDefs, typeDefs],
      resolvers: [chargeStatusResolvers, resolvers],
    }),
    plugins: [useCharge(charges, { pool: 'api', identify })],
    // GraphiQL loads from a CDN, and the demo works offline.
    graphiql: false,
    landingPage: false,
  });
}
