import { needsSingleCopy } from '../../ledger/kinds/states.ts';
import type { Address, Entry, Outcome } from '../../ledger/types.ts';
import { checkOptions, field, oneOf, required } from '../../validate.ts';
import type { ChargeStore } from '../contract.ts';
import { builtIn, storeOf } from '../engine/builtInStore.ts';
import type { Place, Step } from '../engine/Step.ts';
import { delegate } from '../engine/send.ts';
import type { ChargeRedis } from '../redis/drivers.ts';
import { redisStore } from '../redis/redisStore.ts';
import { Region } from './Region.ts';

/** Options of `multiRegionStore`. Every process needs the same `regions`, `home` and `exact`. */
export interface MultiRegionOptions<Name extends string = string> {
  /** A Redis client for each region; or a `redisStore`, to give it options. */
  regions: Record<Name, ChargeRedis | ChargeStore>;
  /** The region that this process runs in. */
  local: NoInfer<Name>;
  /** Where the pools in `exact`, balances, slots, sliding logs and keyed calls are decided. */
  home: NoInfer<Name>;
  /** The pools that must never overspend, and wait for `home` instead. */
  exact?: readonly string[] | undefined;
  /** How many buckets' changes are kept for a region that is away. Default 100,000. */
  maxOwed?: number | undefined;
}

/**
 * Decides a charge in the nearest Redis, and tells the other regions in the background.
 *
 * @example
 * const store = multiRegionStore({ regions: { us, eu }, local: 'eu', home: 'us', exact: ['budget'] });
 */
export function multiRegionStore<Name extends string>(options: MultiRegionOptions<Name>): ChargeStore {
  checkRegions(options);
  const { local, home, exact = [], maxOwed = 100_000 } = options;
  const homeFirst = [home, ...Object.keys(options.regions).filter((name) => name !== home)] as Name[];
  const stores = homeFirst.map((name) => storeIn(name, options.regions[name]));
  const regions = homeFirst.map((name, i) => new Region(name, builtIn(stores[i]!)!, maxOwed));
  const livesAtHome = (address: Address | Entry) =>
    !('limits' in address) || exact.includes(address.pool.id) || needsSingleCopy(address.limits);

  /** The region's index, and then the place within it: one primary of a Cluster can be away while its others answer. */
  function placeOf(address: Address, step: Step): string {
    const isKeyed = (step.parent ?? step).records.some(({ isKey }) => isKey);
    const index = isKeyed || livesAtHome(address) ? 0 : homeFirst.indexOf(local);
    return `${index} ${regions[index]!.backend.placeOf?.(address, step) ?? ''}`;
  }

  function submit(step: Step, place: Place | undefined): undefined {
    const deciding = regions[Number.parseInt(place as string, 10)]!;
    function replicate(outcome: Outcome): Outcome {
      const written = step.text
        ? []
        : outcome.effects.filter(({ entry, isWritten }) => isWritten && !livesAtHome(entry));
      for (const region of regions)
        if (region !== deciding && written.length > 0) region.replicate(step, written);
      return outcome;
    }
    step.follow(Promise.resolve(delegate(step, step.child(), deciding.backend, replicate)));
  }

  return storeOf(
    { submit, placeOf, needsEntries: true, regions: { stores, exact } },
    {
      listKeys: (start, containing) => stores[0]!.listKeys!(start, containing),
      removeKeys: (keys) => Promise.all(stores.map((store) => store.removeKeys!(keys))),
    },
  );
}

function storeIn(name: string, given: ChargeRedis | ChargeStore): ChargeStore {
  const store = typeof given === 'object' && 'apply' in given ? given : redisStore(given);
  if (builtIn(store)) return store;
  throw new TypeError(`multiRegionStore: region "${name}" must be a Redis client or a redisStore.`);
}

function checkRegions(options: MultiRegionOptions): void {
  const clients = Object.values(options?.regions ?? {});
  const names = Object.keys(options?.regions ?? {});
  const region = required({ ...oneOf(...names), expected: `one of ${names.join(', ')}` });
  const fields = {
    regions: { ...required(field('Redis clients by name', () => clients.length > 0)), isSecret: true },
    local: region,
    home: region,
    exact: field(
      'an array of pool ids',
      (ids: unknown) => Array.isArray(ids) && ids.every((id) => typeof id === 'string'),
    ),
    maxOwed: field('a whole number, 1 or more', (count: number) => Number.isInteger(count) && count >= 1),
  };
  checkOptions(fields, options, 'multiRegionStore');
  if (new Set(clients).size < clients.length)
    throw new TypeError('multiRegionStore: each region needs a Redis of its own.');
}
