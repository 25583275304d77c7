import { needsSingleCopy } from '../../ledger/kinds/states.ts';
import type { Address, Entry, Outcome } from '../../ledger/types.ts';
import { show } from '../../show.ts';
import type { ChargeStore } from '../contract.ts';
import { splitting } from '../places/split.ts';
import type { ChargeRedis } from '../redis/drivers.ts';
import { redisStore } from '../redis/redisStore.ts';
import { type Backend, builtIn, storeOf } from '../step/backend.ts';
import { isOutcome, isUncertain } from '../step/errors.ts';
import type { Step, Submit } from '../step/Step.ts';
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
  checkOptions(options);
  const { local, home, exact = [], maxOwed = 100_000 } = options;
  const exactIds = new Set(exact);
  const regions = Object.entries<ChargeRedis | ChargeStore>(options.regions).map(
    ([name, redis]) => new Region(name, backendIn(name, redis), maxOwed),
  );
  const livesAtHome = (address: Address | Entry) =>
    !('limits' in address) || exactIds.has(address.pool.id) || needsSingleCopy(address.limits);

  function decidingIn(origin: Region): Submit {
    const others = regions.filter((region) => region !== origin);
    function spread(step: Step, { effects }: Outcome): void {
      const written = effects.filter(({ entry, isWritten }) => isWritten && !livesAtHome(entry));
      if (written.length > 0) for (const region of others) region.tell(step, written);
    }
    return (job) =>
      origin.backend.submit({
        step: job.step,
        resolve(outcome) {
          spread(job.step, outcome);
          job.resolve(outcome);
        },
        reject(cause) {
          // If it ran after all, the others must hear of it before they hear that it was taken back.
          if (isUncertain(cause)) void cause.fate.then((late) => isOutcome(late) && spread(job.step, late));
          job.reject(cause);
        },
      });
  }

  const submits = new Map(regions.map((region) => [region.name, decidingIn(region)]));
  const regionOf = (address: Address, { records }: Step) =>
    livesAtHome(address) || records.some(({ isKey }) => isKey) ? home : local;
  const submit = splitting<string>(regionOf, (name) => submits.get(name)!);
  /** One primary of a region's Cluster can be away while its others answer. */
  function placeOf(address: Address, step: Step): string {
    const region = regions.find(({ name }) => name === regionOf(address, step))!;
    return `${region.name} ${region.backend.placeOf?.(address, step) ?? ''}`;
  }
  const homeFirst = regions.toSorted((a, b) => Number(b.name === home) - Number(a.name === home));
  return storeOf({
    submit,
    source: { kind: 'regions', sources: homeFirst.map(({ backend }) => backend.source) },
    placeOf,
    poolIds: exact,
    warnings: regions.flatMap(({ backend }) => backend.warnings ?? []),
  });
}

function backendIn(name: string, given: ChargeRedis | ChargeStore): Backend {
  const backend = builtIn(typeof given === 'object' && 'apply' in given ? given : redisStore(given));
  if (backend) return backend;
  throw new TypeError(`multiRegionStore: region "${name}" must be a Redis client or a redisStore.`);
}

function checkOptions({ regions, local, home, exact = [], maxOwed = 1, ...rest }: MultiRegionOptions): void {
  const fail = (message: string) => {
    throw new TypeError(`multiRegionStore: ${message}.`);
  };
  const names = Object.keys(regions ?? {});
  if (Object.keys(rest).length > 0) fail(`unknown option "${Object.keys(rest)[0]}"`);
  if (names.length === 0) fail('regions must be Redis clients by name');
  if (new Set(Object.values(regions)).size < names.length) fail('each region needs a Redis of its own');
  for (const [option, name] of Object.entries({ local, home }))
    if (!names.includes(name)) fail(`${option} must be one of ${names.join(', ')}, not ${show(name)}`);
  if (!Array.isArray(exact) || exact.some((id) => typeof id !== 'string'))
    fail('exact must be an array of pool ids');
  if (!Number.isInteger(maxOwed) || maxOwed < 1) fail('maxOwed must be a whole number, 1 or more');
}
