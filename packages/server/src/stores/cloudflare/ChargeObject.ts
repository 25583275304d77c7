import { calendarOf } from '../../ledger/Calendar.ts';
import type { Transaction } from '../../ledger/types.ts';
import type { ChargeWrite } from '../contract.ts';
import { type Runnable, runAlone } from '../engine/cells.ts';
import { MARKER_KEY, writeOnce } from '../engine/replay.ts';
import { CHANGED, compareCells, DAMAGED, type Swap, UNCHANGED } from '../engine/swap.ts';

/** A bucket's text, and when it may be deleted by the object's own clock. */
type Stored = [value: string, deleteAt: number | null];

/** The part of a Durable Object's storage that `ChargeObject` uses. */
interface ObjectStorage {
  get(key: string): Promise<unknown>;
  put(key: string, value: unknown): Promise<void>;
  list(options: { prefix?: string; startAfter?: string; limit: number }): Promise<Map<string, unknown>>;
  delete(key: string): Promise<boolean>;
  deleteAll(): Promise<void>;
  getAlarm(): Promise<number | null>;
  setAlarm(time: number): Promise<void>;
}

/** What the store asks of an object. With a `transaction`, the object runs that on the swap's keys, and compares nothing. */
export type ObjectRequest =
  | { read: string[] }
  | { swap: Omit<Swap, 'steps'>; transaction?: string | undefined }
  | { list: string; after: string }
  | { remove: readonly string[] };

const PAGE = 1000;
/** A sweep reads every key, so one follows another no sooner than this. */
const SWEEP_PAUSE_MS = 3_600_000;

/**
 * The Durable Object behind `durableObjectStore`. Export it from your Worker, and bind it with SQLite storage.
 *
 * @example
 * export { ChargeObject } from '@chargepool/server/cloudflare';
 */
export class ChargeObject {
  readonly #storage: ObjectStorage;

  constructor(state: { storage: ObjectStorage }) {
    this.#storage = state.storage;
  }

  /** Between its reads and its writes it awaits only storage, so the platform lets nothing else in. */
  async fetch(request: { text(): Promise<string> }): Promise<Response> {
    const asked: ObjectRequest = JSON.parse(await request.text());
    if ('read' in asked) return Response.json(await this.#read(asked.read));
    if ('swap' in asked) return Response.json(await this.#swap(asked.swap, asked.transaction));
    if ('remove' in asked) return Response.json(await this.#remove(asked.remove));
    const page = await this.#storage.list({ prefix: asked.list, startAfter: asked.after, limit: PAGE });
    return Response.json(
      Array.from(page as Map<string, Stored>, ([key, [value, expiresAt]]) => ({ key, value, expiresAt })),
    );
  }

  async #read(keys: string[]): Promise<(string | null)[]> {
    const stored = await Promise.all(keys.map((key) => this.#storage.get(key)));
    return stored.map((pair) => (pair === undefined ? null : Array.isArray(pair) ? `${pair[0]}` : ''));
  }

  async #swap({ marker, now, cells }: Omit<Swap, 'steps'>, transaction: string | undefined): Promise<string> {
    const storage = this.#storage;
    const keys = cells.map(({ key }) => key);
    const [alarm, found, [lastReply]] = await Promise.all([
      storage.getAlarm(),
      this.#read(keys),
      this.#read(marker ? [marker.key] : []),
    ]);
    const { reply, writes } = writeOnce(marker, lastReply, now, () =>
      transaction
        ? run({ ...decodeTransaction(transaction), keys, text: undefined }, found)
        : compareCells(cells, found),
    );
    // Writes with no await between them are stored together or not at all.
    const times = writes.map(({ expiresAt }) => expiresAt && Date.now() + expiresAt - now);
    const first = Math.min(...times.map((time) => time ?? Infinity));
    await Promise.all([
      ...writes.map(({ key, value }, i) => storage.put(key, [value, times[i]])),
      first + SWEEP_PAUSE_MS < (alarm ?? Infinity) && storage.setAlarm(first),
    ]);
    return reply;
  }

  async #remove(keys: readonly string[]): Promise<null> {
    const storage = this.#storage;
    for (const key of keys) await storage.delete(key);
    // A replay marker has the values that its step found, which must go with the payer.
    const left = await storage.list({ limit: PAGE });
    if ([...left.keys()].every((key) => MARKER_KEY.test(key)) && left.size < PAGE) await storage.deleteAll();
    return null;
  }

  /** Deletes what has expired. An object that is left empty costs nothing. */
  async alarm(): Promise<void> {
    const storage = this.#storage;
    const now = Date.now();
    let [kept, next] = [0, Infinity];
    for (let page = await storage.list({ limit: PAGE }); page.size > 0; ) {
      for (const [key, [, deleteAt]] of page as Map<string, Stored>) {
        if (deleteAt !== null && deleteAt <= now) await storage.delete(key);
        else [kept, next] = [kept + 1, Math.min(next, deleteAt ?? Infinity)];
      }
      page = await storage.list({ startAfter: [...page.keys()].at(-1)!, limit: PAGE });
    }
    if (kept === 0) await storage.deleteAll();
    else if (next < Infinity) await storage.setAlarm(Math.max(next, now + SWEEP_PAUSE_MS));
  }
}

/** If the step throws, its sender meets the same error when it runs the step on the text that was found. */
function run(step: Runnable, found: (string | null)[]): { fields: string[]; writes: ChargeWrite[] } {
  const texts = found.map((text) => (text === '' || text?.includes('|') ? DAMAGED : text));
  let writes: ChargeWrite[] = [];
  try {
    ({ writes } = runAlone(step, texts));
  } catch {}
  const verdict = (key: string) => (writes.some((write) => write.key === key) ? CHANGED : UNCHANGED);
  return { fields: step.keys.map((key, i) => verdict(key) + (texts[i] ?? '')), writes };
}

/** Of a pool, the text has only what the ledger reads. */
export function encodeTransaction({ kind, now, entries, records }: Transaction): string {
  return JSON.stringify({ kind, now, entries, records }, (name, value) =>
    name === 'pool' ? { id: value.id, dryRun: value.dryRun, alertBelow: value.alertBelow } : value,
  );
}

function decodeTransaction(text: string): Transaction {
  // JSON writes Infinity as null, which nothing else here is.
  return JSON.parse(text, (name, value) =>
    name === 'calendar'
      ? calendarOf(value.period, value.timeZone, value.anchor, value.every)
      : (value ?? Infinity),
  );
}
