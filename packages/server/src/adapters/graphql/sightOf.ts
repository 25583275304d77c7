import { type GraphQLSchema, isObjectType } from 'graphql';
import { DELEGATED } from '../symbols.ts';

/**
 * What a schema's resolvers show of its work: `all` of it; only the `results` of other servers, where an error can
 * hide work; or `nothing`, so that the estimate is the price.
 */
export type Sight = 'all' | 'results' | 'nothing';

export function sightOf(schema: GraphQLSchema, isGateway: boolean): Sight {
  // Grafast runs a field's plan and no resolver. Given a resolver as well, it would call that on the plan's result.
  const isPlanned = Object.values(schema.getTypeMap())
    .filter(isObjectType)
    .some((type) => Object.values(type.getFields()).some(({ extensions }) => extensions?.grafast));
  if (isPlanned) return 'nothing';
  return isGateway || 'stitchingInfo' in schema.extensions ? 'results' : 'all';
}

/**
 * Whether what a resolver gave or threw comes from another execution, as with `wrapSchema` and `delegateToSchema`.
 * They mark their objects. An error gets its path only after its resolver, unless it has been through an executor.
 */
export function isFromAfar(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  if (!(value instanceof Error)) return DELEGATED in value;
  const errors: unknown[] = value instanceof AggregateError ? value.errors : [value];
  return errors.some((error) => Object(error).name === 'GraphQLError' && Array.isArray(Object(error).path));
}
