import { type DocumentNode, GraphQLError, type GraphQLSchema, Kind, parse } from 'graphql';
import { show } from '../../show.ts';
import { checkByName } from '../../validate.ts';
import type { PlanSettings } from './pricing/compilePlan.ts';
import { Pricer, planSettings, SETTING_NAMES } from './pricing/Pricer.ts';
import { checkedSlicingArguments } from './pricing/sizeLists.ts';

/** Options of `estimateCost`. */
export interface EstimateCostOptions extends Partial<PlanSettings> {
  schema: GraphQLSchema;
  /** Pass the same parsed document again and its compiled price is reused. */
  document: DocumentNode | string;
  variables?: Readonly<Record<string, unknown>> | null | undefined;
  operationName?: string | null | undefined;
  /** The pool of everything that names none. */
  pool?: string | undefined;
  /** As for `useCharge`. */
  slicingArguments?: readonly string[] | undefined;
}

const MAX_PRICERS = 16;
const pricers = new WeakMap<
  GraphQLSchema,
  { pool: string | undefined; sliced: string; settings: PlanSettings; pricer: Pricer }[]
>();

/**
 * The price of an operation by pool, without `minCost` and without zero amounts. Throws the GraphQLError that
 * the plugin would answer with.
 *
 * @example
 * estimateCost({ schema, document, variables, pool: 'api' }); // { api: 41, ai: 5 }
 */
export function estimateCost(options: EstimateCostOptions): Record<string, number> {
  checkInput(options);
  const { document, operationName, variables } = options;
  const pricer = pricerFor(options);
  const priced = pricer.price(
    typeof document === 'string' ? parse(document) : document,
    operationName,
    variables,
  );
  if (priced === undefined) {
    throw new GraphQLError(
      operationName
        ? `The schema can run no operation named "${operationName}".`
        : 'Give the operationName of an operation that the schema can run.',
    );
  }
  if ('errors' in priced) throw priced.errors[0];
  const costs: Record<string, number> = {};
  pricer.table.pools.forEach((id, place) => {
    if (id !== undefined && priced.estimate[place]! > 0) costs[id] = priced.estimate[place]! / 1000;
  });
  return costs;
}

function checkInput(options: EstimateCostOptions): void {
  checkByName('estimateCost: the options', options, 'an object');
  const { schema, document, variables, operationName, pool } = options;
  function need(isMet: boolean, name: keyof EstimateCostOptions, kind: string): void {
    if (!isMet) throw new TypeError(`estimateCost: ${name} must be ${kind}, not ${show(options[name])}.`);
  }
  need(typeof schema?.getTypeMap === 'function', 'schema', 'a GraphQLSchema');
  need(
    typeof document === 'string' || document?.kind === Kind.DOCUMENT,
    'document',
    'text or a parsed document',
  );
  need(typeof (operationName ?? '') === 'string', 'operationName', 'a string');
  need(pool === undefined || typeof pool === 'string', 'pool', 'a string');
  checkByName('estimateCost: variables', variables ?? {}, 'an object');
}

function pricerFor(options: EstimateCostOptions): Pricer {
  const { schema, pool } = options;
  const settings = planSettings(options);
  const slicingArguments = checkedSlicingArguments(options.slicingArguments);
  const sliced = slicingArguments.join();
  const known = pricers.get(schema) ?? [];
  const match = known.find(
    (other) =>
      other.pool === pool &&
      other.sliced === sliced &&
      SETTING_NAMES.every((name) => other.settings[name] === settings[name]),
  );
  if (match) return match.pricer;
  const pricer = new Pricer(schema, { pool, slicingArguments }, settings);
  pricers.set(schema, [{ pool, sliced, settings, pricer }, ...known.slice(0, MAX_PRICERS - 1)]);
  return pricer;
}
