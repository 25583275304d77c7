/**
 * SDL for `@cost` and `@listSize`. Leave it out if your schema declares them itself.
 *
 * @example
 * createSchema({ typeDefs: [chargeTypeDefs, typeDefs], resolvers });
 */
export const chargeTypeDefs: string = /* GraphQL */ `
  "What this adds to the price of an operation, and the pool that pays."
  directive @cost(weight: Float!, pool: String) on ARGUMENT_DEFINITION | ENUM | FIELD_DEFINITION | INPUT_FIELD_DEFINITION | OBJECT | SCALAR

  "How many items a list is expected to hold."
  directive @listSize(assumedSize: Int, slicingArguments: [String!], sizedFields: [String!], requireOneSlicingArgument: Boolean = true) on FIELD_DEFINITION
`;
