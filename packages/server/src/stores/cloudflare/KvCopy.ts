import { sha512 } from '@noble/hashes/sha2.js';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';
import { decodeValue } from '../../ledger/codec/value.ts';
import { expiryAfter, neededUntil } from '../../ledger/lifetime.ts';
import type { Entry, Outcome } from '../../ledger/types.ts';
import { sleep } from '../../platform.ts';
import type { ChargeWrite } from '../contract.ts';
import type { Step } from '../engine/Step.ts';
import { PendingChanges } from '../PendingChanges.ts';
import { joined, missingFrom, parseLog, replayed, type Written, written } from './kvLog.ts';

/** The part of a KV binding that the store uses. */
export interface KvNamespace {
  get(key: string): Promise<string | null>;
  put(key: string, value: string, options: { expirationTtl?: number }): Promise<void>;
}

/** KV takes one write a second to a key. A key is read as often. */
const PAUSE_MS = 1050;
const [MIN_TTL_S, MAX_TTL_S] = [60, 2 ** 31 - 1];
const MAX_KEY_BYTES = 512;
const ATTEMPTS = 5;
/** A write that has not begun after this long belonged to a request that was cancelled. */
const LOST_MS = 5000;

/**
 * An isolate's copy of one key. KV holds `<bucket>|<log>`, and its last write wins. The log lists recent writes, so an
 * isolate can tell a stale read, and replay its own writes on a value that another isolate wrote without them.
 */
export class KvCopy {
  readonly key: string;
  /** With every change of this isolate. */
  value: string | null = null;
  readonly #kv: KvNamespace;
  /** The key as KV has it. */
  readonly name: string;
  #log: Written[] = [];
  /** The changes that no write has been made of yet, and the step that made the last of them. */
  #unwritten: { changes: PendingChanges | undefined; entry: Entry | undefined; now: number } | undefined;
  #readAt = -Infinity;
  #writtenAt = -Infinity;
  /** Until when a write that is waiting for its turn will take the changes that come. */
  #coveredUntil = 0;
  #writes = 0;

  constructor(kv: KvNamespace, key: string) {
    const bytes = utf8ToBytes(key);
    this.key = key;
    this.#kv = kv;
    this.name = bytes.length > MAX_KEY_BYTES ? `#${bytesToHex(sha512(bytes))}` : key;
  }

  /** Whether it is time to read the key again. */
  get isDue(): boolean {
    return Date.now() - this.#readAt >= PAUSE_MS;
  }

  /** Takes in what other isolates have written. */
  takeIn(stored: string | null, entry: Entry | undefined, now: number): void {
    const [value, text = '[]'] = stored?.split('|') ?? [];
    this.#readAt = Date.now();
    const log = parseLog(text);
    const isStale = this.#log.length > 0 && missingFrom(this.#log, log).length === 0;
    if (value === undefined || isStale) return;

    const missing = missingFrom(log, this.#log);
    const unwritten = written(this.#unwritten?.changes?.list(now) ?? []);
    this.value = replayed(value, [...missing, unwritten], entry, now);
    this.#log = joined(log, missing);
  }

  change({ value }: ChargeWrite, step: Step, outcome: Outcome, index: number): void {
    const entry = step.entries[index];
    const changes = entry && (this.#unwritten?.changes ?? new PendingChanges(entry));
    changes?.add(outcome.effects[index]!, step.now);
    this.value = value;
    this.#unwritten = { changes, entry, now: step.now };
    if (Date.now() < this.#coveredUntil) return;
    this.#coveredUntil = Date.now() + LOST_MS;
    const writing = this.#write();
    step.host.reporter.background(writing);
    step.host.retries.track(writing);
  }

  /** A request's background work is cancelled 30 s after its response. So each writes once, and a later change starts its own. */
  async #write(): Promise<void> {
    const [last, own] = [this.#unwritten!, ++this.#writes];
    for (let attempt = 1; ; attempt++) {
      try {
        await this.#awaitTurn();
        if (this.isDue) this.takeIn(await this.#kv.get(this.name), last.entry, (this.#unwritten ?? last).now);
        return await this.#put(this.#unwritten ?? last);
      } catch (cause) {
        // Most often another isolate has written the key within this second.
        this.#writtenAt = Date.now();
        // A later write is waiting, and has all that this one had.
        if (this.#writes !== own) return;
        this.#coveredUntil = attempt < ATTEMPTS ? Date.now() + LOST_MS : 0;
        if (attempt === ATTEMPTS) throw cause;
      }
    }
  }

  async #awaitTurn(): Promise<void> {
    // At a steady beat, one isolate would take every second, and the others would never be heard.
    const wait = this.#writtenAt + PAUSE_MS * (1 + Math.random()) - Date.now();
    if (wait > 0) await sleep(wait);
  }

  async #put({ entry, now }: { entry: Entry | undefined; now: number }): Promise<void> {
    const value = decodeValue(this.value!);
    const expiresAt = value && expiryAfter(neededUntil(value, entry, now), now);
    const seconds = expiresAt === null ? Infinity : Math.max(MIN_TTL_S, Math.ceil((expiresAt - now) / 1000));
    this.#log = joined(this.#log, [written(this.#unwritten?.changes?.list(now) ?? [])]);
    this.#unwritten = undefined;
    this.#coveredUntil = 0;
    this.#writtenAt = Date.now();
    await this.#kv.put(
      this.name,
      `${this.value}|${JSON.stringify(this.#log)}`,
      seconds > MAX_TTL_S - Date.now() / 1000 ? {} : { expirationTtl: seconds },
    );
    this.#writtenAt = Date.now();
  }
}
