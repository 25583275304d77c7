import {
  type FieldNode,
  type FragmentDefinitionNode,
  type GraphQLAbstractType,
  GraphQLError,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  Kind,
  type NamedTypeNode,
  type SelectionNode,
  type SelectionSetNode,
} from 'graphql';

/** Bounds on what is priced at all. Past one, the answer is OPERATION_TOO_COMPLEX. */
export interface ComplexityLimits {
  /** Fields written in the operation and its fragments; also free fields, with fragments spread out. Default 5,000. */
  maxFields: number;
  /** Levels of fields. Default 100; at most 500. */
  maxDepth: number;
  /** Selections and argument values looked at while pricing, over all possible types. Default 200,000. */
  maxWork: number;
}

export function tooComplex(limit: keyof ComplexityLimits, limits: ComplexityLimits): GraphQLError {
  const excess = { maxFields: 'fields', maxDepth: 'levels', maxWork: 'steps of pricing work' }[limit];
  return new GraphQLError(`The operation is too complex: more than ${limits[limit]} ${excess}.`, {
    extensions: { code: 'OPERATION_TOO_COMPLEX', limit, max: limits[limit] },
  });
}

interface TypeCondition {
  readonly type: GraphQLNamedType;
  readonly isAbstract: boolean;
}

export interface Collection {
  /** The nodes of each response key. */
  readonly fields: FieldNode[][];
  /** The type conditions that were met on the way. */
  readonly tests: { condition: TypeCondition; applies: boolean }[];
}

/** The specification's CollectFields for one operation, keeping count of its work and of the variables it read. */
export class FieldCollector {
  readonly conditions: Map<string, unknown> = new Map();
  incremental = false;
  readonly #schema: GraphQLSchema;
  readonly #fragments: ReadonlyMap<string, FragmentDefinitionNode>;
  readonly #variables: Record<string, unknown>;
  readonly #limits: ComplexityLimits;
  readonly #ids = new Map<SelectionSetNode, number>();
  #fields = 0;
  #work = 0;

  constructor(
    schema: GraphQLSchema,
    fragments: ReadonlyMap<string, FragmentDefinitionNode>,
    variables: Record<string, unknown>,
    limits: ComplexityLimits,
  ) {
    this.#schema = schema;
    this.#fragments = fragments;
    this.#variables = variables;
    this.#limits = limits;
  }

  /**
   * The fields that the executor runs on an object of this type. Most implementations of an interface meet the
   * same type conditions, so the `previous` collection of the same sets is returned if it holds for this type too.
   */
  collect(
    type: GraphQLObjectType,
    sets: readonly SelectionSetNode[],
    previous: Collection | undefined,
  ): Collection {
    if (previous?.tests.every(({ condition, applies }) => this.#isOfType(type, condition) === applies)) {
      this.spend(previous.tests.length + previous.fields.length);
      return previous;
    }
    const fields = new Map<string, FieldNode[]>();
    const tests: Collection['tests'] = [];
    let spread: Set<string> | undefined;
    // A queue and no recursion, because fragments can nest as deep as the document is long.
    const queue = sets.slice();
    for (const set of queue) {
      this.idOf(set);
      this.spend(set.selections.length);
      for (const selection of set.selections) {
        if (selection.directives?.length && !this.#isIncluded(selection)) continue;
        if (selection.kind === Kind.FIELD) {
          const key = (selection.alias ?? selection.name).value;
          if (!fields.get(key)?.push(selection)) fields.set(key, [selection]);
        } else if (selection.kind === Kind.INLINE_FRAGMENT) {
          if (this.#applies(selection.typeCondition, type, tests)) queue.push(selection.selectionSet);
        } else if (!spread?.has(selection.name.value)) {
          spread = (spread ?? new Set<string>()).add(selection.name.value);
          const fragment = this.#fragments.get(selection.name.value);
          if (fragment && this.#applies(fragment.typeCondition, type, tests))
            queue.push(fragment.selectionSet);
        }
      }
    }
    return { fields: [...fields.values()], tests };
  }

  /** Numbers a selection set, and counts its fields the first time. */
  idOf(set: SelectionSetNode): number {
    let id = this.#ids.get(set);
    if (id === undefined) {
      id = this.#ids.size;
      this.#ids.set(set, id);
      for (const { kind } of set.selections) if (kind === Kind.FIELD) this.#fields++;
      if (this.#fields > this.#limits.maxFields) throw tooComplex('maxFields', this.#limits);
    }
    return id;
  }

  spend(work: number): void {
    this.#work += work;
    if (this.#work > this.#limits.maxWork) throw tooComplex('maxWork', this.#limits);
  }

  #isIncluded(selection: SelectionNode): boolean {
    this.spend(selection.directives!.length);
    for (const directive of selection.directives!) {
      const name = directive.name.value;
      if (name === 'defer' || name === 'stream') this.incremental = true;
      if (name !== 'skip' && name !== 'include') continue;
      const node = directive.arguments?.find((arg) => arg.name.value === 'if')?.value;
      let value: unknown = node?.kind === Kind.BOOLEAN ? node.value : undefined;
      if (node?.kind === Kind.VARIABLE) {
        value = this.#variables[node.name.value];
        this.conditions.set(node.name.value, value);
      }
      if (value === (name === 'skip')) return false;
    }
    return true;
  }

  #applies(node: NamedTypeNode | undefined, type: GraphQLObjectType, tests: Collection['tests']): boolean {
    const named = node && this.#schema.getType(node.name.value);
    if (!named) return !node;
    // `isAbstractType` is slow outside production.
    const condition = { type: named, isAbstract: 'resolveType' in named };
    const applies = this.#isOfType(type, condition);
    tests.push({ condition, applies });
    return applies;
  }

  #isOfType(type: GraphQLObjectType, condition: TypeCondition): boolean {
    return condition.isAbstract
      ? this.#schema.isSubType(condition.type as GraphQLAbstractType, type)
      : condition.type === type;
  }
}
