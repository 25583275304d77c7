import type { Pool } from '../../ledger/Pool.ts';
import { show } from '../../show.ts';
import { readCaller } from '../../system/arguments.ts';
import { readBuckets } from '../../system/charging/readBuckets.ts';
import type { Caller } from '../../system/types.ts';
import { link, Problem, type Visit } from './Visit.ts';

/** Whose page this is: a subject, a payer such as a team, or everybody in the global pools. */
export interface Payer {
  /** Undefined for the global pools. */
  readonly id: string | undefined;
  readonly per: string | undefined;
  readonly caller: Caller;
  /** Whether the app has said which limits it has. If not, the page shows the defaults. */
  readonly isKnown: boolean;
  readonly pools: Pool[];
  /** Its page, with more in the query. */
  url(query?: Record<string, string>): string;
}

/** An id that was pasted with blanks around it stands for the id without them, unless something is stored for it. */
export async function payerOf(visit: Visit, isGlobal: boolean): Promise<Payer> {
  const payer = await namedPayer(visit, isGlobal);
  const id = trimmed(payer.id);
  if (id === undefined) return payer;
  const { outcome } = await readBuckets(
    visit.runtime,
    payer.pools.map((pool) => pool.id),
    payer.caller,
  );
  return outcome.effects.some(({ stored }) => stored) ? payer : namedPayer(visit, isGlobal, id);
}

/** The id without the spaces and invisible marks around it, if it has any. */
export function trimmed(id: string | undefined): string | undefined {
  const core = id?.match(/[^\s\p{Cf}](?:.*[^\s\p{Cf}])?/su)?.[0];
  return core === id ? undefined : core;
}

/** The payer with exactly this id. It does not ask the store. */
export async function namedPayer(
  visit: Visit,
  isGlobal: boolean,
  id: string | null = visit.query.get('id'),
): Promise<Payer> {
  const all = [...visit.runtime.pools.values()];
  if (isGlobal) {
    const pools = all.filter(({ global }) => global);
    return {
      id: undefined,
      per: undefined,
      caller: {},
      isKnown: true,
      pools,
      url: (query) => link(visit, '/global', query),
    };
  }
  const per = visit.query.get('per') || undefined;
  const pools = all.filter((pool) => !pool.global && pool.per === per);
  if (id === null) throw new Problem(400, 'Search for a subject by its exact id.');
  if (per !== undefined && pools.length === 0) throw new Problem(404, 'No pool has this kind of payer.');
  const given = await visit.identify?.(id, per);
  if (given && typeof given !== 'object')
    throw new TypeError(`The console's identify must give a caller such as { tier }, not ${show(given)}.`);
  const known = readCaller(visit.runtime, given || {});
  // Whatever the app says, the buckets are those that the page names. A team's keys are no member's.
  const caller =
    per === undefined
      ? { ...known, subject: id }
      : { ...known, subject: undefined, subjects: { ...known.subjects, [per]: id } };
  return {
    id,
    per,
    caller,
    isKnown: given !== undefined,
    pools,
    url: (query) => link(visit, '/subject', { id, per, ...query }),
  };
}
