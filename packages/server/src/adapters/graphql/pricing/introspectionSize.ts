import {
  type FieldNode,
  type GraphQLField,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  getIntrospectionQuery,
  getNamedType,
  Kind,
  type OperationDefinitionNode,
  parse,
  SchemaMetaFieldDef,
} from 'graphql';
import { tooComplex } from './complexity.ts';
import { FieldCollector } from './FieldCollector.ts';

/** How many full introspections one operation may ask for. */
const ALLOWANCE = 3;
/** Less than the full introspection of any schema, so that a small request need not measure that. */
const ALWAYS_ALLOWED = 10_000;

const fullSizes = new WeakMap<GraphQLSchema, number>();

/** Introspection is free, so no price holds it back. Its size is bounded instead. */
export function checkIntrospectionSize(schema: GraphQLSchema, size: number): void {
  if (size <= ALWAYS_ALLOWED) return;
  if (!fullSizes.has(schema)) fullSizes.set(schema, fullSize(schema));
  const max = ALLOWANCE * fullSizes.get(schema)!;
  if (size > max) throw tooComplex('introspection', max);
}

/**
 * About how many characters a `__schema` or `__type` field would answer with. It runs the introspection resolvers
 * but builds nothing, and tells `grown` the size so far, which may throw.
 */
export function introspectionSize(
  schema: GraphQLSchema,
  collector: FieldCollector,
  root: { field: GraphQLField<unknown, unknown>; nodes: FieldNode[]; args: object },
  grown: (size: number) => void,
): number {
  const selections = new Map<FieldNode[], FieldNode[][]>();
  const info = { schema } as GraphQLResolveInfo;
  let size = 0;

  function addValue(value: unknown, type: GraphQLObjectType, nodes: FieldNode[]): void {
    if (Array.isArray(value)) {
      for (const item of value) addValue(item, type, nodes);
    } else if (typeof value !== 'object' || value === null) {
      size += `${value}`.length;
    } else {
      const sets = selections.has(nodes) ? undefined : nodes.flatMap((node) => node.selectionSet ?? []);
      if (sets) selections.set(nodes, collector.collect(type, sets, undefined).fields);
      for (const below of selections.get(nodes)!) {
        addField(value, type.getFields()[below[0]!.name.value], below, { includeDeprecated: true });
      }
      grown(size);
    }
  }

  function addField(
    source: unknown,
    field: GraphQLField<unknown, unknown> | undefined,
    nodes: FieldNode[],
    args: object,
  ): void {
    size += (nodes[0]!.alias ?? nodes[0]!.name).value.length + 6;
    if (field) addValue(field.resolve?.(source, args, undefined, info), namedType(field), nodes);
  }

  addField(undefined, root.field, root.nodes, root.args);
  return size;
}

const namedTypes = new WeakMap<object, GraphQLObjectType>();

/** `getNamedType` is slow outside production. */
function namedType(field: GraphQLField<unknown, unknown>): GraphQLObjectType {
  if (!namedTypes.has(field)) namedTypes.set(field, getNamedType(field.type) as GraphQLObjectType);
  return namedTypes.get(field)!;
}

function fullSize(schema: GraphQLSchema): number {
  const everything = {
    specifiedByUrl: true,
    directiveIsRepeatable: true,
    schemaDescription: true,
    inputValueDeprecation: true,
  };
  const { definitions } = parse(getIntrospectionQuery(everything));
  const fragments = definitions.flatMap((node) =>
    node.kind === Kind.FRAGMENT_DEFINITION ? [[node.name.value, node] as const] : [],
  );
  const collector = new FieldCollector(
    schema,
    new Map(fragments),
    {},
    { maxFields: Infinity, maxDepth: Infinity, maxWork: Infinity },
  );
  const nodes = (definitions[0] as OperationDefinitionNode).selectionSet.selections as FieldNode[];
  return introspectionSize(schema, collector, { field: SchemaMetaFieldDef, nodes, args: {} }, () => {});
}
