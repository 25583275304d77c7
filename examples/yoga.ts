// Prices GraphQL operations with @cost and @listSize. Run: npm run example -- yoga
import { createChargeSystem } from '@chargepool/server';
import { chargeTypeDefs, useCharge } from '@chargepool/server/graphql';
import { createSchema, createYoga } from 'graphql-yoga';

const charges = createChargeSystem({
  pools: [
    { id: 'api', maxCharges: 1000, rechargeInterval: '1m', rechargeAmount: 50 },
    { id: 'ai', label: 'AI', maxCharges: 25, rechargeInterval: '30m' },
  ],
});

const typeDefs = /* GraphQL */ `
  type Book {
    title: String!
    summary: String @cost(weight: 5, pool: "ai")
  }
  type Query {
    books(first: Int!): [Book!]! @listSize(slicingArguments: ["first"])
  }
`;
const books = [{ title: 'Emma' }, { title: 'Dracula' }];
const resolvers = { Query: { books: (_: unknown, { first }: { first: number }) => books.slice(0, first) } };

const yoga = createYoga({
  schema: createSchema({ typeDefs: [chargeTypeDefs, typeDefs], resolvers }),
  plugins: [useCharge(charges, { pool: 'api', identify: ({ request }) => request.headers.get('x-api-key') })],
});

// To serve it: createServer(yoga).listen(4000, '127.0.0.1'). Here it is called directly.
for (const first of [4, 4, 50]) {
  const url = `http://localhost/graphql?query={books(first:${first}){title summary}}`;
  const response = await yoga.fetch(url, { headers: { 'x-api-key': 'key-1' } });
  const { errors, extensions } = await response.json();
  const { requestedQueryCost, actualQueryCost } = extensions.cost.pools.ai;
  console.log(
    response.status,
    errors?.[0].message ?? `Reserved ${requestedQueryCost}, paid ${actualQueryCost}.`,
  );
}
