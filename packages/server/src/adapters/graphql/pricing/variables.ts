import {
  type FieldNode,
  type GraphQLError,
  type GraphQLField,
  type GraphQLSchema,
  getArgumentValues,
  getVariableValues,
  type OperationDefinitionNode,
} from 'graphql';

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
