import {
  type DirectiveNode,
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
  versionInfo,
} from 'graphql';
import { type ComplexityLimits, tooComplex } from './complexity.ts';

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
  work = 0;
  defers = false;
  readonly #schema: GraphQLSchema;
  readonly #fragments: ReadonlyMap<string, FragmentDefinitionNode>;
  readonly #variables: Record<string, unknown>;
  readonly #limits: ComplexityLimits;
  readonly #ids = new Map<SelectionSetNode, number>();
  #fields = 0;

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
    const collection: Collection = { fields: [], tests: [] };
    // Some executors run a deferred fragment's fields again even if they are selected beside it, so each counts.
    const groups = [sets.slice()];
    for (const group of groups) this.#collectGroup(type, group, groups, collection);
    return collection;
  }

  /** It works through a queue, because fragments can nest as deep as the document is long. */
  #collectGroup(
    type: GraphQLObjectType,
    queue: SelectionSetNode[],
    deferred: SelectionSetNode[][],
    into: Collection,
  ): void {
    const fields = new Map<string, FieldNode[]>();
    let spread: Set<string> | undefined;
    for (const set of queue) {
      this.idOf(set);
      this.spend(set.selections.length);
      for (const selection of set.selections) {
        const state = selection.directives?.length ? this.#stateOf(selection) : 'included';
        if (state === 'skipped') continue;
        if (selection.kind === Kind.FIELD) {
          const key = (selection.alias ?? selection.name).value;
          if (!fields.get(key)?.push(selection)) fields.set(key, [selection]);
          continue;
        }
        if (selection.kind === Kind.FRAGMENT_SPREAD && state === 'included') {
          if (spread?.has(selection.name.value)) continue;
          spread = (spread ?? new Set<string>()).add(selection.name.value);
        }
        const fragment =
          selection.kind === Kind.INLINE_FRAGMENT ? selection : this.#fragment(selection.name.value);
        if (!fragment || !this.#applies(fragment.typeCondition, type, into.tests)) continue;
        if (state === 'deferred') deferred.push([fragment.selectionSet]);
        else queue.push(fragment.selectionSet);
      }
    }
    for (const nodes of fields.values()) into.fields.push(nodes);
  }

  #fragment(name: string): FragmentDefinitionNode | undefined {
    const fragment = this.#fragments.get(name);
    // Before graphql 17 the executor ignores a fragment's own variables.
    if (versionInfo.major < 17 || !fragment?.variableDefinitions?.length) return fragment;
    throw new GraphQLError(
      `Fragment "${name}" has arguments, which this server cannot price. Use the operation's variables.`,
      {
        nodes: fragment,
        extensions: { code: 'FRAGMENT_ARGUMENTS_NOT_SUPPORTED' },
      },
    );
  }

  /** Numbers a selection set, and counts its fields the first time. */
  idOf(set: SelectionSetNode): number {
    let id = this.#ids.get(set);
    if (id === undefined) {
      id = this.#ids.size;
      this.#ids.set(set, id);
      for (const { kind } of set.selections) if (kind === Kind.FIELD) this.#fields++;
      if (this.#fields > this.#limits.maxFields) throw tooComplex('maxFields', this.#limits.maxFields);
    }
    return id;
  }

  spend(work: number): void {
    this.work += work;
    if (this.work > this.#limits.maxWork) throw tooComplex('maxWork', this.#limits.maxWork);
  }

  #stateOf(selection: SelectionNode): 'included' | 'skipped' | 'deferred' {
    this.spend(selection.directives!.length);
    let deferred = false;
    for (const directive of selection.directives!) {
      const name = directive.name.value;
      if (name === 'defer') deferred ||= this.#conditionOf(directive) !== false;
      if ((name === 'skip' || name === 'include') && this.#conditionOf(directive) === (name === 'skip'))
        return 'skipped';
    }
    this.defers ||= deferred;
    return deferred ? 'deferred' : 'included';
  }

  #conditionOf(directive: DirectiveNode): unknown {
    const node = directive.arguments?.find((arg) => arg.name.value === 'if')?.value;
    if (node?.kind === Kind.VARIABLE) return this.dependOn(node.name.value);
    return node?.kind === Kind.BOOLEAN ? node.value : undefined;
  }

  /** A variable's value. The plan holds only while it stays the same. */
  dependOn(name: string): unknown {
    this.conditions.set(name, this.#variables[name]);
    return this.#variables[name];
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
