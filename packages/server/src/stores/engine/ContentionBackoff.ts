import { RecentMap } from '../../RecentMap.ts';
import { payerKey } from '../keys.ts';
import type { SwapCell } from './swap.ts';

/** How this process has lately fared with one payer's keys. Times are those of `performance.now()`. */
class PayerHistory {
  /** How many rounds in a row it has won, each within `BUSY_GAP_MS` of the one before, and when the last began. */
  wins = 0;
  wonAt = -Infinity;
  /** How many rounds it has lost since then, when the first of those began, and the text that the last had read. */
  losses = 0;
  waitingSince = 0;
  lostOn: string | null | undefined;
  /** How many lost rounds in a row have read the same text. Nobody is writing the row then, so it is locked. */
  lockedTries = 0;
  pausedUntil = 0;
  /** Until when another server is expected to be writing too. */
  contestedUntil = 0;
  /** It has not won since it last gave way. */
  hasGivenWay = false;
  /** The claim that it last read or wrote. */
  claim: string | null = null;
}

/** The longest pause after a lost race, before a locked key is tried again, and for another server's claim. */
const [CONFLICT_MS, LOCKED_MS, CLAIM_MS] = [4, 100, 300];
/** A process that writes this often may be keeping a farther server out. */
const [BUSY_WINS, BUSY_GAP_MS] = [3, 250];
/** A process that needs no reads still reads once in this many rounds, to look for a claim. */
const LOOK_EVERY = 48;
/** A process claims a turn after this many lost rounds, if they took this long. */
const [CLAIM_LOSSES, CLAIM_AFTER_MS] = [2, 15];
const [CONTESTED_MS, CLAIM_KEPT_MS] = [2000, 10_000];

type Keyed = readonly { readonly key: string }[];

/**
 * Decides when to try a key again after a conflict. The server nearest to the database would win every compare-and-swap
 * on a busy key, so one that keeps losing writes a claim under a separate key. Whoever reads a new claim pauses once, for
 * as long as it asks, unless it has waited for longer itself. No lock is taken, so a claimant that dies costs one pause.
 */
export class ContentionBackoff {
  readonly #histories = new RecentMap<PayerHistory>(20_000);
  /** The end of the last pause of any payer, which spares the look-ups while there is none. */
  #pausedUntil = 0;
  /** The end of the first pause that a waiting step has run into. */
  #wakeAt = Infinity;

  isPaused(keys: readonly string[]): boolean {
    const now = performance.now();
    if (this.#pausedUntil <= now) return false;
    const until = Math.max(...keys.map((key) => this.#histories.get(payerKey(key))?.pausedUntil ?? 0));
    if (until > now) this.#wakeAt = Math.min(this.#wakeAt, until);
    return until > now;
  }

  /** How long it is until a step that `isPaused` has held back since the last call may go. */
  nextWake(): number {
    const ms = this.#wakeAt - performance.now();
    this.#wakeAt = Infinity;
    return ms;
  }

  /** Whether a round on these keys must read, and not use the cache, so that it sees any claim. */
  mustRead(cells: Keyed): boolean {
    return this.#payersWhere(cells, ({ wins }) => wins % LOOK_EVERY === 0).length > 0;
  }

  /** The payers whose claims must be read together with these keys. */
  contestedPayers(cells: Keyed): string[] {
    return this.#payersWhere(cells, ({ wins, wonAt }, now) => wins >= BUSY_WINS && wonAt > now - BUSY_GAP_MS);
  }

  #payersWhere(cells: Keyed, test: (history: PayerHistory, now: number) => boolean): string[] {
    const now = performance.now();
    return [...new Set(cells.map(({ key }) => payerKey(key)))].filter((payer) => {
      const history = this.#histories.get(payer);
      return history && (history.contestedUntil > now || test(history, now));
    });
  }

  /** Takes in the claims that were read. If it returns true, the round must write nothing. */
  mustGiveWay(payers: string[], claims: (string | null)[]): boolean {
    const now = performance.now();
    const yielded = payers.filter((payer, i) => {
      const history = this.#historyOf(payer);
      if (history.claim === claims[i]) return false;
      history.claim = claims[i]!;
      const [pause = 0, waited = 0] = history.claim?.split('/').map(Number) ?? [];
      // It gives way only once between two of its own writes, so that a run of claims cannot keep it out.
      if (!(pause > 0) || history.hasGivenWay || (history.losses > 0 && now - history.waitingSince > waited))
        return false;
      history.hasGivenWay = true;
      this.#pause(history, now, Math.min(pause, CLAIM_MS));
      return true;
    });
    return yielded.length > 0;
  }

  won(key: string, startedAt: number): void {
    const history = this.#historyOf(payerKey(key));
    // A round may write several of a payer's keys.
    if (history.wonAt === startedAt) return;
    history.wins = startedAt - history.wonAt < BUSY_GAP_MS ? history.wins + 1 : 1;
    history.wonAt = startedAt;
    history.losses = history.lockedTries = 0;
    history.hasGivenWay = false;
  }

  /** Pauses the payers of the cells that a round has lost. Returns the claims to write, at the system's time `at`. */
  lost(cells: readonly SwapCell[], startedAt: number, at: number): SwapCell[] {
    const now = performance.now();
    return [...new Map(cells.map(({ key, seen }) => [payerKey(key), seen]))].flatMap(
      ([payer, seen], group) => {
        const history = this.#historyOf(payer);
        if (history.contestedUntil < now) history.losses = 0;
        if (history.losses++ === 0) history.waitingSince = startedAt;
        history.lockedTries = history.lostOn === seen ? history.lockedTries + 1 : 0;
        history.lostOn = seen;
        const isLocked = history.lockedTries > 8;
        this.#pause(
          history,
          now,
          Math.random() * (isLocked ? LOCKED_MS : Math.min(history.losses, CONFLICT_MS)),
        );

        const waited = Math.round(now - history.waitingSince);
        if (isLocked || history.losses % CLAIM_LOSSES > 0 || waited < CLAIM_AFTER_MS) return [];
        // The others' pause must cover the round that is under way when it begins, and one more.
        const [last, value] = [
          history.claim,
          `${Math.ceil(3 * (now - startedAt)) + 2 * CONFLICT_MS}/${waited}/${Math.random()}`,
        ];
        history.claim = value;
        return { key: claimKey(payer), group, seen: last, value, expiresAt: at + CLAIM_KEPT_MS };
      },
    );
  }

  #pause(history: PayerHistory, now: number, ms: number): void {
    history.pausedUntil = now + ms;
    history.contestedUntil = now + CONTESTED_MS;
    this.#pausedUntil = Math.max(this.#pausedUntil, now + ms);
  }

  #historyOf(payer: string): PayerHistory {
    return this.#histories.keep(payer, () => new PayerHistory());
  }
}

/** `charge:%(subject)%turn`. Without its braces it lies outside the payer's MongoDB document, which is what is fought over. */
export function claimKey(payer: string): string {
  return `${payer.replaceAll('{', '%(').replaceAll('}', ')')}%turn`;
}
