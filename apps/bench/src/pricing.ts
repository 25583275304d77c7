import { estimateCost } from '@chargepool/server/graphql';
import { schema as github } from '@octokit/graphql-schema';
import {
  buildClientSchema,
  type DocumentNode,
  type GraphQLSchema,
  getNamedType,
  type IntrospectionQuery,
  isObjectType,
  parse,
  validate,
} from 'graphql';
import { type ComplexityEstimator, getComplexity } from 'graphql-query-complexity/cjs';
import { type Contender, printFigure, printSamples, ratio, takeTurns } from './measure.ts';
import { OPERATIONS } from './operations.ts';

type Price = (document: DocumentNode, n: number) => number;

/** Documents parsed ahead at a time. With many more, the time goes to collecting them. */
const GROUP = 10;

export async function run(): Promise<void> {
  const schema = sizedGitHubSchema();
  const estimators: ComplexityEstimator[] = [
    ({ args, childComplexity }) => 1 + (args.first ?? args.last ?? 1) * childComplexity,
  ];
  const own: Price = (document, n) => estimateCost({ schema, document, variables: { n }, pool: 'api' }).api!;
  const peer: Price = (query, n) => getComplexity({ schema, query, variables: { n }, estimators });

  for (const [name, source] of Object.entries(OPERATIONS)) {
    const [invalid] = validate(schema, parse(source));
    if (invalid) throw invalid;
    const samples = await takeTurns({
      'chargepool, seen before': contender(own, source, 30_000, false),
      'graphql-query-complexity, seen before': contender(peer, source, 1000, false),
      'chargepool, first sight': contender(own, source, 1000, true),
      'graphql-query-complexity, first sight': contender(peer, source, 1000, true),
    });
    printSamples(`Pricing on GitHub's schema: ${name}`, samples);
    for (const [when] of [
      ['seen before', 10],
      ['first sight', 1],
    ] as const) {
      printFigure(
        `${when}, × the peer`,
        ratio(samples[`chargepool, ${when}`], samples[`graphql-query-complexity, ${when}`]),
      );
    }
  }
}

/** Parsing is not timed. Each price must equal the one that the same variables got on a document of their own. */
function contender(price: Price, source: string, count: number, fresh: boolean): Contender {
  const expected = Array.from({ length: 100 }, (_, i) => price(parse(source), i + 1));
  if (!(expected[99]! > expected[0]!)) throw new Error('The price does not depend on the variables.');
  return async () => {
    const seen = parse(source);
    let elapsed = 0;
    for (let done = 0; done < count; done += GROUP) {
      const documents = Array.from({ length: GROUP }, () => (fresh ? parse(source) : seen));
      const start = performance.now();
      for (const [i, document] of documents.entries()) {
        const size = (done + i) % 100;
        if (price(document, size + 1) !== expected[size]) throw new Error('Wrong price.');
      }
      elapsed += performance.now() - start;
    }
    return { perSecond: (count * 1000) / elapsed, p99: NaN };
  };
}

/** GitHub's schema with a `@listSize` on every connection. */
function sizedGitHubSchema(): GraphQLSchema {
  const schema = buildClientSchema(github.json as IntrospectionQuery);
  for (const field of Object.values(schema.getTypeMap())
    .filter(isObjectType)
    .flatMap((type) => Object.values(type.getFields()))) {
    const returns = getNamedType(field.type);
    const slicingArguments = field.args
      .map(({ name }) => name)
      .filter((name) => name === 'first' || name === 'last');
    if (slicingArguments.length === 0 || !isObjectType(returns)) continue;
    const sizedFields = ['edges', 'nodes'].filter((name) => name in returns.getFields());
    field.extensions = {
      directives: { listSize: { slicingArguments, sizedFields, requireOneSlicingArgument: false } },
    };
  }
  return schema;
}
