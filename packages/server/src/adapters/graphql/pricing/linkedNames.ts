import type { GraphQLSchema } from 'graphql';
import { directivesOn } from './directives.ts';

type Import = string | { name?: string; as?: string };

/** The last two parts of a link's URL are the name and version of its specification. */
const SPECIFICATION = /\/(cost|federation)\/v\d+\.\d+\/?(?:[?#].*)?$/;

/** The names under which a schema uses `@cost` or `@listSize`, as the link specification resolves them. */
export function linkedNames(schema: GraphQLSchema, directive: 'cost' | 'listSize'): string[] {
  const linked = new Set<string>();
  for (const link of withSubgraphs(schema).flatMap((part) => directivesOn(part, 'link'))) {
    const specification = SPECIFICATION.exec(`${link.url}`)?.[1];
    const imports = [link.import ?? []].flat() as Import[];
    for (const entry of imports) {
      const { name, as = name } = typeof entry === 'string' ? { name: entry } : entry;
      if (name === `@${directive}` && as) linked.add(as.replace(/^@/, ''));
    }
    if (specification === undefined) continue;
    const namespace = `${link.as ?? specification}`;
    // A directive with the name of its specification goes by the namespace itself.
    linked.add(specification === directive ? namespace : `${namespace}__${directive}`);
  }
  // A schema may have renamed ours to keep the plain name for a directive that means something else.
  const plain = schema.getDirective(directive);
  const isOther =
    linked.size > 0 && plain?.args.every(({ name }) => !/^(weight|assumedSize|slicingArguments)$/.test(name));
  return [...(isOther ? linked : linked.add(directive))];
}

/** A gateway's stitched schema has lost its links, but its subgraphs keep them. */
function withSubgraphs(schema: GraphQLSchema): GraphQLSchema[] {
  const stitching = schema.extensions.stitchingInfo as
    | { subschemaMap?: Map<unknown, { schema: GraphQLSchema }> }
    | undefined;
  return [schema, ...Array.from(stitching?.subschemaMap?.values() ?? [], (subgraph) => subgraph.schema)];
}
