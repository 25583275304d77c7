import { MAX_TIME } from '../ledger/amount.ts';
import { bucketAt, isBlocked, maxOf } from '../ledger/bucket.ts';
import { usedWithoutHolds } from '../ledger/holds/held.ts';
import { kindOf } from '../ledger/kinds/kindOf.ts';
import { type Allowance, type Balance, isAllowance } from '../ledger/kinds/states.ts';
import { movesCredits } from '../ledger/operations.ts';
import { nextVersion } from '../ledger/records.ts';
import type { Address, Effect, Outcome } from '../ledger/types.ts';
import { RecentMap } from '../RecentMap.ts';
import { recordStep, type Step } from '../stores/engine/Step.ts';
import { addressBeside, digest } from '../stores/keys.ts';
import { ownerOf } from './charging/payers.ts';
import { refusalOf } from './charging/refusals.ts';
import { stateOf } from './charging/states.ts';
import type { GuardedStore } from './guard/GuardedStore.ts';
import type { Reporter } from './Reporter.ts';
import type { ChargeAlert } from './types.ts';

/** How long a claim that the store failed is left alone. */
const RETRY_MS = 1000;
const ATTEMPTS = 4;

type Cause = ChargeAlert['cause'];

/** What an alert was fired for. It fires again only for a later arming. */
interface Arming {
  /** The last grant or top-off that armed it, or 0. */
  readonly since: number;
  /** A calendar's period can end early, when the caller moves to a shorter one. 0 for any other kind. */
  readonly periodStart: number;
  readonly max: number;
}

/** A threshold that a bucket is at. */
interface Reached extends Arming {
  readonly threshold: number;
  readonly cause: Cause;
  /** Whether the bucket was below it until this step, under the present maximum. */
  readonly wasBelow: () => boolean;
  /**
   * Until when the alert stays quiet once fired. `stretch` numbers that time, so that every process gives the alert the
   * same id.
   */
  readonly quiet: () => { until: number; stretch: number };
}

interface Claim extends Arming {
  /** The cause that the first attempt at this claim found, even if another call repeats it. */
  readonly cause: Cause;
  /** The store is not asked again before this time. */
  quietUntil: number;
  /** Tells this claim's record from another process's, after a lost reply. Undefined once it is answered. */
  token: string | undefined;
}

/** Fires `onAlert` once across processes: whoever writes the record of a bucket's threshold first tells the app. */
export class Alerts {
  readonly #store: GuardedStore;
  readonly #reporter: Reporter;
  readonly #claims = new RecentMap<Claim>(20_000);

  constructor(store: GuardedStore, reporter: Reporter) {
    this.#reporter = reporter;
    this.#store = store;
  }

  check(step: Step, outcome: Outcome): void {
    outcome.effects.forEach((effect, index) => {
      const { alertAt, alertBelow } = effect.entry.pool;
      if (alertAt.length + alertBelow.length === 0) return;
      const all = isAllowance(effect.bucket)
        ? sharesReached(step, outcome, index)
        : amountsReached(step, effect);
      for (const reached of all) this.#claim(step, effect, reached);
    });
  }

  #claim(step: Step, effect: Effect, reached: Reached): void {
    const [{ now, origin }, { entry }] = [step, effect];
    const { pool } = entry;
    const { threshold, since, periodStart, max, cause } = reached;
    const key = `${threshold} ${entry.key}`;
    const last = this.#claims.get(key);
    const known = last && !isArmedAgain(reached, last) ? last : undefined;
    if (known && now < known.quietUntil) return;
    // Only a change raises a balance's alert. Any call repeats a claim that the store failed.
    if (!known?.token && !effect.isWritten && !isAllowance(effect.bucket)) return;
    const claim = known?.token
      ? known
      : { since, periodStart, max, cause, quietUntil: 0, token: crypto.randomUUID() };
    claim.quietUntil = now + RETRY_MS;
    this.#claims.set(key, claim);
    const { until, stretch } = reached.quiet();
    const id = digest([key, since, max, stretch]).slice(0, 32);
    const alert = {
      id,
      poolId: pool.id,
      subject: ownerOf(entry, origin.subject),
      threshold,
      cause: claim.cause,
      state: stateOf(effect, now),
    };
    const address = addressBeside(entry, `alert:${threshold}:${pool.name}`);
    const winning = this.#wins(step, claim, reached, address, Math.min(MAX_TIME, until));
    this.#reporter.background(winning.then((won) => won && this.#reporter.tell('onAlert', alert)));
  }

  async #wins(
    { host, now }: Step,
    claim: Claim,
    reached: Reached,
    address: Address,
    expiresAt: number,
  ): Promise<boolean> {
    const text = `${claim.token},${claim.since},${claim.periodStart},${claim.max}`;
    for (let attempt = 0, version = 0; attempt < ATTEMPTS; attempt++) {
      const write = nextVersion(version, text, expiresAt);
      const stored = (await this.#store.ask(recordStep(host, [{ ...address, write }], {}, now)))?.records[0];
      if (stored === undefined) continue;
      // A record of format 2 has the token alone.
      const [, since = 0, periodStart = Infinity, max = Infinity] = stored.text.split(',').map(Number);
      version = stored.version;
      if (stored.text !== text && (version === 0 || isArmedAgain(reached, { since, periodStart, max })))
        continue;
      // Two attempts with one token may both find it.
      const isFirst = claim.token !== undefined;
      Object.assign(claim, { since, periodStart, max, quietUntil: stored.expiresAt, token: undefined });
      return isFirst && stored.text === text;
    }
    return false;
  }
}

function isArmedAgain(reached: Reached, fired: Arming): boolean {
  if (reached.since > fired.since || reached.periodStart > fired.periodStart) return true;
  return reached.max > fired.max && reached.wasBelow();
}

/** An alert says what was really spent, so holds do not count. Running out counts as all of it. */
function sharesReached(step: Step, outcome: Outcome, index: number): Reached[] {
  const { entry, stored, bucket } = outcome.effects[index]!;
  const { limits, pool, op } = entry;
  const max = maxOf(bucket, limits);
  // Other operations may not know the payer's maximum.
  if (
    !['charge', 'endHold', 'spend', 'refund'].includes(op.type) ||
    max === 0 ||
    max === Infinity ||
    isBlocked(bucket)
  )
    return [];
  const shortfall = outcome.shortfalls.find((short) => short.index === index);
  const refusal = shortfall && refusalOf(step, outcome, shortfall);
  const ranOut =
    refusal !== undefined && refusal.reason !== 'busy' && shortfall!.need <= max && !bucket.lockedUntil;
  const share = usedWithoutHolds(bucket, limits) / max;
  const kind = kindOf(limits.kind);
  const since = (bucket as Allowance).toppedOff?.at ?? 0;
  const periodStart = limits.calendar ? kind.timeOf(bucket) : 0;

  function quiet(): ReturnType<Reached['quiet']> {
    const cycle = Math.ceil(kind.cycleMs(limits, max));
    if (limits.kind === 'token-bucket' || limits.kind === 'sliding-log')
      return { until: step.now + cycle, stretch: Math.floor(step.now / cycle) };
    return {
      until: kind.nextRechargeAt(bucket, limits),
      stretch: kind.periodOf(kind.timeOf(bucket), limits),
    };
  }
  return pool.alertAt
    .filter((threshold) => share >= threshold || (threshold === 1 && ranOut))
    .map((threshold) => {
      const wasBelow = () => usedWithoutHolds(bucketAt(stored, limits, step.now), limits) / max < threshold;
      return { threshold, cause: 'spending', since, periodStart, max, wasBelow, quiet };
    });
}

function amountsReached({ kind }: Step, { entry, stored, bucket }: Effect): Reached[] {
  const { balanceAfterOwnerChange = Infinity } = bucket as Balance;
  // A refund may have lifted the balance since the owner's change.
  const lowest = stored?.kind === 'balance' ? Math.max(balanceAfterOwnerChange, stored.credits) : Infinity;
  const credits = -usedWithoutHolds(bucket, entry.limits);
  return entry.pool.alertBelow
    .filter((amount) => credits <= amount)
    .map((amount) => ({
      threshold: amount / 1000,
      cause: movesCredits(kind) || lowest <= amount ? 'owner' : 'spending',
      since: (bucket as Balance).armed?.find(({ threshold }) => threshold === amount)?.at ?? 0,
      periodStart: 0,
      max: 0,
      wasBelow: () => false,
      quiet: () => ({ until: Infinity, stretch: 0 }),
    }));
}
