import { decodeValue, encodeValue } from '../../ledger/codec/value.ts';
import { RecentMap } from '../../RecentMap.ts';
import { payerKey } from '../step/keys.ts';
import type { Cell } from './Swapper.ts';

/** How this process has lately fared with one payer's keys. Times are those of `performance.now()`. */
interface Standing {
  /** How many rounds in a row it has won, each within `BUSY_GAP_MS` of the last, and when the last began. */
  wins: number;
  wonAt: number;
  /** The rounds lost since then, when the first began, and what the last had read. */
  losses: number;
  waitingSince: number;
  lostOn: string | null | undefined;
  /** How many lost rounds in a row read the same value. Nobody is writing it then, so the row is locked. */
  lockedTries: number;
  restsUntil: number;
  /** Until when a rival is expected. */
  contestedUntil: number;
  /** It has not won since it last gave way. */
  hasGivenWay: boolean;
  /** The claim that it last read or wrote. */
  claim: string | null;
}

/** The longest pause after a lost race, before a locked key is tried again, and for another's claim. */
const [CONFLICT_MS, LOCKED_MS, CLAIM_MS] = [4, 100, 300];
/** Keys that are written this often may be keeping a farther server out. */
const [BUSY_WINS, BUSY_GAP_MS] = [3, 250];
/** A process that needs no reads still reads once in this many rounds, to look for a claim. */
const LOOK_EVERY = 48;
/** A process claims a turn after this many lost rounds, if they took this long. */
const [CLAIM_LOSSES, CLAIM_AFTER_MS] = [2, 15];
const CONTEST_MS = 2000;
const CLAIM_KEPT_MS = 10_000;

/**
 * Who may write next. The server nearest to the database would win every compare-and-swap on a busy key, so one that
 * keeps losing writes a claim under a key of its own. Whoever reads a new claim pauses once, for as long as it asks,
 * unless it has waited for longer itself. No lock is taken, so a claimant that dies costs one pause.
 */
export class Turns {
  readonly #standings = new RecentMap<Standing>(20_000);
  /** The latest `restsUntil`, which spares the look-ups while no payer rests. */
  #restsUntil = 0;

  /** When a step on these keys may next be tried. */
  restsUntil(keys: readonly string[], now: number): number {
    return this.#restsUntil <= now ? 0 : Math.max(...keys.map((key) => this.#find(key)?.restsUntil ?? 0));
  }

  mustLook(keys: string[]): boolean {
    const now = performance.now();
    return keys.some((key) => {
      const standing = this.#find(key);
      return standing && (standing.contestedUntil > now || standing.wins % LOOK_EVERY === 0);
    });
  }

  /** The payers of these keys whose claims must be read too. */
  watched(keys: string[]): string[] {
    const now = performance.now();
    const watched = keys.filter((key) => {
      const { contestedUntil = 0, wins = 0, wonAt = 0 } = this.#find(key) ?? {};
      return contestedUntil > now || (wins >= BUSY_WINS && wonAt > now - BUSY_GAP_MS);
    });
    return watched.length === 0 ? watched : [...new Set(watched.map(payerKey))];
  }

  /** Takes in the claims that were read. If it gives true, the round must write nothing. */
  givesWay(payers: string[], texts: (string | null)[]): boolean {
    const now = performance.now();
    let givesWay = false;
    for (const [i, payer] of payers.entries()) {
      const [standing, text] = [this.#standings.get(payer), texts[i] ?? null];
      if (!standing || standing.claim === text) continue;
      standing.claim = text;
      const claim = text && decodeValue(text);
      const [pause = 0, waited = 0] =
        claim && claim.kind === 'record' ? claim.text.split('/').map(Number) : [];
      // It gives way once between two of its own writes, so that a run of claims cannot keep it out.
      if (!(pause > 0) || standing.hasGivenWay) continue;
      if (standing.losses > 0 && now - standing.waitingSince > waited) continue;
      standing.hasGivenWay = true;
      this.#rest(standing, now, Math.min(pause, CLAIM_MS));
      givesWay = true;
    }
    return givesWay;
  }

  won(key: string, startedAt: number): void {
    const standing = this.#of(key);
    // A round may write several of a payer's keys.
    if (standing.wonAt === startedAt) return;
    standing.wins = startedAt - standing.wonAt < BUSY_GAP_MS ? standing.wins + 1 : 1;
    standing.wonAt = startedAt;
    standing.losses = standing.lockedTries = 0;
    standing.hasGivenWay = false;
  }

  /** Takes note of a lost round. Gives the claims to write, at the system's time `at`. */
  lost(keys: string[], seen: Map<string, string | null>, startedAt: number, at: number): Cell[] {
    const now = performance.now();
    const claims: Cell[] = [];
    for (const [payer, key] of new Map(keys.map((key) => [payerKey(key), key]))) {
      const standing = this.#of(key);
      if (standing.contestedUntil < now) standing.losses = 0;
      if (standing.losses++ === 0) standing.waitingSince = startedAt;
      standing.lockedTries = standing.lostOn === seen.get(key) ? standing.lockedTries + 1 : 0;
      standing.lostOn = seen.get(key);
      const isLocked = standing.lockedTries > 8;
      this.#rest(
        standing,
        now,
        Math.random() * (isLocked ? LOCKED_MS : Math.min(standing.losses, CONFLICT_MS)),
      );

      const waited = Math.round(now - standing.waitingSince);
      if (isLocked || standing.losses % CLAIM_LOSSES > 0 || waited < CLAIM_AFTER_MS) continue;
      // The pause must cover the round that is under way when it begins, and one more.
      const text = `${Math.ceil(3 * (now - startedAt)) + 2 * CONFLICT_MS}/${waited}/${Math.random()}`;
      const expiresAt = at + CLAIM_KEPT_MS;
      const value = encodeValue({ kind: 'record', version: 1, text, expiresAt });
      claims.push({ key: claimKey(payer), group: claims.length, seen: standing.claim, value, expiresAt });
      standing.claim = value;
    }
    return claims;
  }

  #rest(standing: Standing, now: number, ms: number): void {
    standing.restsUntil = now + ms;
    standing.contestedUntil = now + CONTEST_MS;
    this.#restsUntil = Math.max(this.#restsUntil, now + ms);
  }

  #find(key: string): Standing | undefined {
    return this.#standings.get(payerKey(key));
  }

  #of(key: string): Standing {
    return this.#standings.keep(payerKey(key), newStanding);
  }
}

function newStanding(): Standing {
  return {
    wins: 0,
    wonAt: -Infinity,
    losses: 0,
    waitingSince: 0,
    lostOn: undefined,
    lockedTries: 0,
    restsUntil: 0,
    contestedUntil: 0,
    hasGivenWay: false,
    claim: null,
  };
}

/** `charge:%(subject)%turn`. Without its braces it is no key of the payer's, whose MongoDB document is what is fought over. */
export function claimKey(payer: string): string {
  return `${payer.replaceAll('{', '%(').replaceAll('}', ')')}%turn`;
}
