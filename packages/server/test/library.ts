// The schema that the pricing tests share.
export const libraryTypeDefs = /* GraphQL */ `
  scalar Scan @cost(weight: 2)
  scalar Json
  enum Mood @cost(weight: 0.5) { CALM }

  interface Named { name: String, blurb(long: Boolean @cost(weight: 2)): String @cost(weight: 3, pool: "ai") }
  union Find = Author | Press | Book

  input Window { first: Int }
  input Filter { text: String @cost(weight: 4), window: Window, any: [Filter!] }

  type Press implements Named @cost(weight: 6) { name: String, blurb(long: Boolean): String @cost(weight: 1), owner: Named }
  type Author implements Named {
    name: String
    blurb(long: Boolean): String
    mood: Mood
    rival: Author
    books(first: Int = 4): [Book!] @listSize(slicingArguments: ["first"])
  }
  type Book {
    title: String
    must: String!
    author: Author
    press: Press
    notes: [Json]
    pages: [Page] @listSize(assumedSize: 3)
  }
  type Page { scan: Scan, words: Int @cost(weight: 0.1) }
  type Cover @cost(weight: 3, pool: "ai") { url: String }
  type Edge { node: Book }
  type Shelf { edges: [Edge] @listSize(assumedSize: 7), total: Int, inner: Shelf }

  type Query {
    version: String
    author: Author
    authors: [Author]
    grid: [[Author]] @listSize(assumedSize: 6)
    named: Named
    finds(first: Int = 2): [Find] @listSize(slicingArguments: ["first"])
    byIds(ids: [ID!]!): [Book] @listSize(slicingArguments: ["ids"])
    shelf(first: Int, last: Int): Shelf @listSize(slicingArguments: ["first", "last"], sizedFields: ["edges"])
    deep(first: Int): Shelf @listSize(slicingArguments: ["first"], sizedFields: ["inner { edges }"])
    loose(a: Int, b: Float): [Book] @listSize(slicingArguments: ["a", "b"], assumedSize: 5, requireOneSlicingArgument: false)
    search(filter: Filter!): [Book] @listSize(slicingArguments: ["filter.window.first"], requireOneSlicingArgument: false)
    top(n: Int!, cached: Boolean @cost(weight: -9), fancy: Boolean = true @cost(weight: 1)): [Book] @cost(weight: 6) @listSize(slicingArguments: ["n"])
  }
  type Mutation {
    like: Int
    paint(count: Int!): [Cover] @cost(weight: 1, pool: "ai") @listSize(slicingArguments: ["count"])
  }
  type Subscription { published: Book @cost(weight: 2) }
`;

/** Fragments that each spread the next one twice, `levels` deep. */
export function doubling(levels, type = 'Author', field = 'rival', leaf = 'name') {
  const level = (_, i) =>
    `fragment F${i} on ${type} { a: ${field} { ...F${i + 1} } b: ${field} { ...F${i + 1} } }`;
  return `${Array.from({ length: levels }, level).join('\n')} fragment F${levels} on ${type} { ${leaf} }`;
}
