import {
  type DocumentNode,
  type FragmentDefinitionNode,
  type GraphQLError,
  type GraphQLSchema,
  Kind,
  type OperationDefinitionNode,
} from 'graphql';
import { show } from '../../../system/show.ts';
import { type Amounts, raiseTo } from './amounts.ts';
import { compilePlan, type Operation, type PlanSettings } from './compilePlan.ts';
import { PriceTable } from './PriceTable.ts';
import type { Plan } from './plan.ts';
import { type ArgumentPrice, type InputMemo, priceArguments } from './priceArguments.ts';
import { Quote } from './Quote.ts';
import type { PoolChoice } from './readAnnotations.ts';
import { argumentValues, coerceVariables, type Variables } from './variables.ts';

export interface PricedOperation {
  readonly plan: Plan;
  readonly quote: Quote;
  readonly estimate: Amounts;
  /** Above 0 for each pool that the result could draw on. */
  readonly touched: Amounts;
}

interface Compiled extends Operation {
  readonly plans: Plan[];
}

/** Plans kept for one operation: one for each way that its `@skip` and `@include` variables have been set. */
const MAX_PLANS = 16;

export const SETTING_NAMES = ['defaultListSize', 'maxFields', 'maxDepth', 'maxWork'] as const;

export function planSettings(options: Partial<PlanSettings>): PlanSettings {
  const { defaultListSize = 10, maxFields = 5000, maxDepth = 100, maxWork = 200_000 } = options;
  const settings = { defaultListSize, maxFields, maxDepth, maxWork };
  for (const name of SETTING_NAMES) {
    // Compiling recurses once for each level.
    const max = name === 'maxDepth' ? 500 : Number.MAX_SAFE_INTEGER;
    const value = settings[name];
    if (!Number.isInteger(value) || value < 0 || value > max) {
      throw new TypeError(`${name} must be a whole number from 0 to ${max}, not ${show(value)}.`);
    }
  }
  return settings;
}

/** Prices operations on one schema. Plans live as long as their document, which the server's parser cache bounds. */
export class Pricer {
  readonly table: PriceTable;
  readonly #settings: PlanSettings;
  readonly #documents = new WeakMap<DocumentNode, Map<string | undefined, Compiled> | null>();

  constructor(schema: GraphQLSchema, choice: PoolChoice, settings: PlanSettings) {
    this.table = new PriceTable(schema, choice);
    this.#settings = settings;
  }

  /**
   * Gives undefined if there is no such operation, and `errors` for invalid variables.
   * Throws a GraphQLError for INVALID_SLICING_ARGUMENTS and OPERATION_TOO_COMPLEX.
   */
  price(
    document: DocumentNode,
    operationName: string | null | undefined,
    inputs: Readonly<Record<string, unknown>> | null | undefined,
  ): PricedOperation | { errors: readonly GraphQLError[] } | undefined {
    const { table } = this;
    const { defaultListSize } = this.#settings;
    const operation = this.#operation(document, operationName ?? undefined);
    if (operation === undefined) return undefined;
    const variables = coerceVariables(table.schema, operation.node, inputs);
    if ('errors' in variables) return variables;

    const plan = this.#plan(operation, variables);
    const sites: ArgumentPrice[] = [];
    const memo: InputMemo = new Map();
    const touched = plan.touched.slice();
    for (const { id, field, node } of plan.sites) {
      const price = priceArguments(
        table,
        field,
        argumentValues(field.definition, node, variables),
        defaultListSize,
        memo,
      );
      sites[id] = price;
      raiseTo(touched, price.own);
    }
    const quote = new Quote(table, defaultListSize, sites);
    return { plan, quote, estimate: quote.estimate(plan.root), touched };
  }

  #operation(document: DocumentNode, name: string | undefined): Compiled | undefined {
    const known = this.#documents.get(document);
    let operation = known?.get(name);
    if (operation) return operation;

    // As in the executor, the last of two definitions with one name wins.
    const fragments = new Map<string, FragmentDefinitionNode>();
    const candidates: OperationDefinitionNode[] = [];
    for (const definition of document.definitions) {
      if (definition.kind === Kind.FRAGMENT_DEFINITION) fragments.set(definition.name.value, definition);
      if (definition.kind !== Kind.OPERATION_DEFINITION) continue;
      if (name === undefined || definition.name?.value === name) candidates.push(definition);
    }
    const node = name === undefined && candidates.length > 1 ? undefined : candidates.at(-1);
    const rootType = node && this.table.schema.getRootType(node.operation);
    if (!node || !rootType) return undefined;
    operation = { node, rootType, fragments, plans: [] };
    // A plan is kept from the second sight on. Keeping one for a document that never returns would cost the
    // garbage collector more than compiling it did.
    this.#documents.set(document, known === undefined ? null : (known ?? new Map()).set(name, operation));
    return operation;
  }

  #plan(operation: Compiled, variables: Variables): Plan {
    const { plans } = operation;
    let plan = plans.find((candidate) => holdsFor(candidate, variables));
    if (plan === undefined) {
      plan = compilePlan(this.table, operation, variables, this.#settings);
      if (plans.push(plan) > MAX_PLANS) plans.shift();
    }
    return plan;
  }
}

function holdsFor(plan: Plan, { values }: Variables): boolean {
  for (const [name, value] of plan.conditions) if (values[name] !== value) return false;
  return true;
}
