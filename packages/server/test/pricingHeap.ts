// Prices large documents that stay alive, as in a server's parser cache, under the heap limit that it was started with.
import { buildSchema, parse } from 'graphql';
import { chargeTypeDefs, estimateCost } from '../src/adapters/graphql/index.ts';

const schema = buildSchema(
  `${chargeTypeDefs} type Item { a: Int @cost(weight: 1) } type Query { one: Item }`,
);
const many = (count, make) => Array.from({ length: count }, (_, i) => make(i)).join(' ');

process.on('message', ({ width, documents }) => {
  const kept = [];
  const answers = new Set();
  for (let n = 0; n < documents; n++) {
    const skips = many(4, (i) => `s${i}: __typename @skip(if: $v${i})`);
    const document =
      parse(`query (${many(4, (i) => `$v${i}: Boolean!`)}) { ${skips} ${many(width, (i) => `a${i}: one { ...F }`)} }
      fragment F on Item { ${many(width, (i) => `b${i}: a`)} }`);
    kept.push(document);
    for (let bits = 0; bits < 10; bits++) {
      const variables = Object.fromEntries([0, 1, 2, 3].map((i) => [`v${i}`, ((bits >> i) & 1) === 1]));
      try {
        answers.add(estimateCost({ schema, document, variables, pool: 'api' }).api);
      } catch (error) {
        answers.add(error.extensions.code);
      }
    }
  }
  process.send([...answers]);
});
