import { type GraphQLResolveInfo, getArgumentValues } from 'graphql';
import { amountFor } from '../../system/charging/amounts.ts';
import { poolOf } from '../../system/config/poolOf.ts';
import type { Costs } from '../../system/types.ts';
import { checkByName } from '../../validate.ts';
import { pluginsOf } from './pluginsOf.ts';

/**
 * Lets a resolver say what this run of its field pays in some pools, in place of its own weights there. The operation
 * settles that with the rest. `settle` throws on a bad amount, and the weights then stay paid.
 *
 * @example
 * const { text, tokens } = await askModel();
 * chargeOf(context, info).settle({ ai: tokens / 1000 });
 */
export function chargeOf<Id extends string = string>(
  context: object,
  info: GraphQLResolveInfo,
): { settle: (actual: Costs<Id>) => void } {
  const offers = pluginsOf(context);
  const plugins = offers.map(({ plugin }) => plugin);
  if (plugins.length === 0 || !info?.parentType)
    throw new TypeError(
      "chargeOf needs a resolver's context and info, on a server with useCharge or chargePlugin.",
    );
  const coordinate = `${info.parentType.name}.${info.fieldName}`;
  const field = info.parentType.getFields()[info.fieldName]!;
  const tallies = [...new Set(offers.flatMap((offer) => offer.payingTallies(context, info)))];

  function checked(id: string, amount: unknown): [string, number] {
    const { runtime, settle } = plugins.find((terms) => terms.runtime.pools.has(id)) ?? plugins[0]!;
    const thousandths = amountFor(
      runtime,
      poolOf(runtime.pools, id),
      amount,
      `the actual cost of ${coordinate}`,
    );
    if (!settle)
      runtime.reporter.mistake(
        'chargeOf without settle',
        `${coordinate} calls chargeOf, which does nothing with settle: false. Leave that option out.`,
      );
    return [id, thousandths];
  }

  return {
    settle(actual) {
      const args = getArgumentValues(field, info.fieldNodes[0]!, info.variableValues);
      const weights = tallies.map((tally) => tally.ownPrice(info, args));
      const tell = (amounts: Map<string, number>) => {
        for (const [i, tally] of tallies.entries()) tally.settled(info, weights[i]!, amounts);
      };
      // The work is done, so a bad amount must earn no refund.
      tell(new Map());
      checkByName(`${coordinate}: what is settled`, actual, 'amounts by pool');
      tell(new Map(Object.entries(actual).map(([id, amount]) => checked(id, amount))));
    },
  };
}
