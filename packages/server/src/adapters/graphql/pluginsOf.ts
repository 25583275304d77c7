import type { ChargeStatus } from '@chargepool/wire';
import { GRAPHQL_PLUGINS } from '../symbols.ts';
import type { Terms } from './Bill.ts';
import { payingTallies } from './talliesOf.ts';

/** Reads the caller's status once for an operation, or once for each `event` of a subscription. */
export type ReadStatus = (event?: object) => Promise<ChargeStatus>;

/** What a plugin leaves on the context. Resolvers need nothing else, so they may come from another copy of the package. */
interface Offer {
  readonly plugin: Terms;
  readonly read: ReadStatus;
  readonly payingTallies: typeof payingTallies;
}

type Context = { [GRAPHQL_PLUGINS]?: Offer[] };

/** Lets `chargeStatus` and `chargeOf` find this plugin during one operation. */
export function offerPlugin(
  context: Context,
  plugin: Terms,
  readAfresh: () => Promise<ChargeStatus>,
): ReadStatus {
  let last: { event: object | undefined; status: Promise<ChargeStatus> } | undefined;
  const read: ReadStatus = (event) => {
    if (!last || last.event !== event) last = { event, status: readAfresh() };
    return last.status;
  };
  const others = pluginsOf(context).filter((other) => other.plugin !== plugin);
  context[GRAPHQL_PLUGINS] = [{ plugin, read, payingTallies }, ...others];
  return read;
}

/** The plugins that have seen this context's operation. */
export function pluginsOf(context: unknown): readonly Offer[] {
  return (context as Context | undefined)?.[GRAPHQL_PLUGINS] ?? [];
}
