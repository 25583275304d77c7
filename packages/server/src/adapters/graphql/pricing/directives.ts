import { type DirectiveNode, valueFromASTUntyped } from 'graphql';

interface WithDirectives {
  readonly directives?: readonly DirectiveNode[] | undefined;
}

/** A type, field, argument or input field. */
export interface SchemaElement {
  readonly astNode?: WithDirectives | null | undefined;
  readonly extensionASTNodes?: readonly WithDirectives[];
  readonly extensions?: Readonly<Record<string, unknown>> | null | undefined;
}

export type DirectiveArguments = Record<string, unknown>;

/**
 * The arguments of each use of a directive. Code-first builders put them in `extensions.directives`, as a list
 * or by name, and may mirror them in made-up AST nodes, so the extensions go first and alone.
 */
export function directivesOn(element: SchemaElement, name: string): DirectiveArguments[] {
  const declared = element.extensions?.directives;
  const fromCode = Array.isArray(declared)
    ? declared.filter((use) => use?.name === name).map((use) => use.args ?? {})
    : [
        (declared as Record<string, DirectiveArguments | DirectiveArguments[]> | undefined)?.[name] ?? [],
      ].flat();
  if (fromCode.length > 0) return fromCode;

  return [element.astNode, ...(element.extensionASTNodes ?? [])]
    .flatMap((node) => node?.directives ?? [])
    .filter((directive) => directive.name.value === name)
    .map((directive) =>
      Object.fromEntries(
        (directive.arguments ?? []).map((arg) => [arg.name.value, valueFromASTUntyped(arg.value)]),
      ),
    );
}
