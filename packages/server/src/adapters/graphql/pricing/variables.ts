import {
  type FieldNode,
  type GraphQLError,
  type GraphQLField,
  type GraphQLSchema,
  getArgumentValues,
  getVariableValues,
  isScalarType,
  Kind,
  type OperationDefinitionNode,
  typeFromAST,
} from 'graphql';
import { MAX_INPUT_DEPTH, tooComplex } from './complexity.ts';

/** An operation's coerced variables. */
export interface Variables {
  readonly values: Record<string, unknown>;
  /** As `getArgumentValues` takes them: the values in graphql 16, a wrapper around them in 17. */
  readonly native: unknown;
}

export function coerceVariables(
  schema: GraphQLSchema,
  operation: OperationDefinitionNode,
  inputs: Readonly<Record<string, unknown>> | null | undefined,
): Variables | { errors: readonly GraphQLError[] } {
  for (const { variable, type } of operation.variableDefinitions ?? []) {
    const value = inputs?.[variable.name.value];
    // A custom scalar takes its value whole, however deep.
    if (
      isDeeperThan(value, MAX_INPUT_DEPTH) &&
      !isScalarType(typeFromAST(schema, type.kind === Kind.NON_NULL_TYPE ? type.type : type))
    ) {
      throw tooComplex('inputDepth', MAX_INPUT_DEPTH);
    }
  }
  const result: {
    errors?: readonly GraphQLError[] | undefined;
    coerced?: Variables['values'] | undefined;
    variableValues?: { coerced: Variables['values'] };
  } = getVariableValues(schema, operation.variableDefinitions ?? [], inputs ?? {}, { maxErrors: 50 });
  if (result.errors) return { errors: result.errors };
  return {
    values: result.coerced ?? result.variableValues!.coerced,
    native: result.coerced ?? result.variableValues,
  };
}

/** It follows what JSON can give, and so no upload or other object with cycles. */
function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  const isPlain = Array.isArray(value) || [Object.prototype, null].includes(Object.getPrototypeOf(value));
  return isPlain && (levels === 0 || Object.values(value).some((inner) => isDeeperThan(inner, levels - 1)));
}

/** The arguments as the resolver gets them. If they are invalid it never runs, and none count. */
export function argumentValues(
  field: GraphQLField<unknown, unknown>,
  node: FieldNode,
  variables: Variables,
): Record<string, unknown> {
  try {
    return getArgumentValues(field, node, variables.native as never);
  } catch {
    return {};
  }
}
