import { decodeValue, encodeValue } from '../../ledger/codec/value.ts';
import { decodeNextCharge, upgraded } from '../../ledger/legacy/oldValues.ts';
import type { Charge } from '../../ledger/operations.ts';
import type { Outcome } from '../../ledger/types.ts';
import { within } from '../../platform.ts';
import { claimKey } from './ContentionBackoff.ts';
import { type Cell, newCell, resetCell, runOnCells } from './cells.ts';
import type { Connection, Database } from './Database.ts';
import { releaseMarker, takeMarker } from './replay.ts';
import type { Step } from './Step.ts';
import { CHANGED, CONFLICT, MATCHED, type Swap, type SwapCell } from './swap.ts';
import type { Cached } from './ValueCache.ts';

type Result = Outcome | Error;

/** A step in the queue. */
export interface QueuedStep {
  readonly step: Step;
  /** How many rounds have ended without running it. */
  conflicts: number;
  /** Whether it has had to wait for another round on its keys. */
  hasWaited: boolean;
  /** Its cells in the current round, and its result on those, which holds only if the swap goes through. */
  cells: RoundCell[];
  predicted: Result | undefined;
  /** Set once the step is done. */
  result: Result | undefined;
}

/** Steps that share a key, directly or through others, are in one `group`. `index` is the cell's place in the swap. */
type RoundCell = Cell & { group: number; index: number; cached: Cached | undefined };

/** Where a round gets the values on which it runs its steps. With `none`, it leaves the steps to the database. */
type Source = 'read' | 'cache' | 'none';

/** Redis runs a step in about the time of three shared reads. So with this many, it is cheaper to read and run them here. */
const STEPS_WORTH_A_READ = 4;

export function queued(step: Step): QueuedStep {
  return { step, conflicts: 0, hasWaited: false, cells: [], predicted: undefined, result: undefined };
}

/**
 * Steps that go to a database together. A round gets the values of their keys, runs the ledger on those, and swaps the
 * results in if the values are still the same. A step that has no result afterwards must go into another round.
 */
export class Round {
  readonly members: QueuedStep[] = [];
  readonly cellsByKey: Map<string, RoundCell> = new Map();
  readonly startedAt: number = performance.now();
  /** The number of keys of all steps together. */
  size = 0;
  /** Whether later steps on these keys must wait, to stay in order and not to spoil the swap. */
  holdsKeys = true;
  readonly #database: Database;
  #cells: RoundCell[] = [];
  /** The steps that are worth running here, and not in the database. */
  readonly #costly: QueuedStep[] = [];
  #source: Source = 'none';

  constructor(database: Database) {
    this.#database = database;
  }

  add(member: QueuedStep): this {
    const { step, conflicts } = member;
    member.cells = step.keys.map((key) => this.cellsByKey.get(key) ?? this.#addCell(key));
    this.members.push(member);
    this.size += member.cells.length;
    if (this.#database.backoff || !isCheapInLua(step)) this.#costly.push(member);
    if (step.text || conflicts > 0) this.#source = 'read';
    return this;
  }

  #addCell(key: string): RoundCell {
    const index = this.#cells.length;
    const cell = { key, seen: null, value: undefined, write: undefined, group: -1, index, cached: undefined };
    this.cellsByKey.set(key, cell);
    this.#cells.push(cell);
    return cell;
  }

  /** Calls `onRead` after a read, when some steps may be done and the keys may be free. Never rejects. */
  run(onRead: () => void): Promise<void> {
    return this.#database
      .connect((connection) => this.#start(connection, onRead), this.members)
      .catch((error) => {
        for (const member of this.members) member.result ??= asError(error);
      });
  }

  #start(connection: Connection, onRead: () => void): Promise<void> {
    const { cache, backoff } = this.#database;
    if (cache && this.#costly.length > 0) for (const cell of this.#cells) cell.cached = cache.at(cell.key);
    if (this.#source !== 'read') this.#source = this.#chooseSource();
    if (this.#source === 'cache') {
      this.#runSteps(({ cached }) => cached!.text || null);
      // Only a write proves that the cache was right. Redis also compares the keys of a group that writes nothing.
      if (backoff && writingCells(this.#cells).length < this.#cells.length) this.#source = 'read';
    }
    return this.#source === 'read' ? this.#readAndSwap(connection, onRead) : this.#swap(connection);
  }

  #chooseSource(): Source {
    const [{ cache, backoff }, costly] = [this.#database, this.#costly];
    if (!cache || costly.length === 0 || this.#cells.some(isUncached)) return backoff ? 'read' : 'none';
    if (costly.every(({ step }) => cache.trusts(step.kind)) && !backoff?.mustRead(this.#cells))
      return 'cache';
    if (backoff) return 'read';
    if (
      costly.length < STEPS_WORTH_A_READ ||
      costly.some(({ step, hasWaited }) => hasWaited || step.isReplication)
    )
      return 'none';
    if (cache.trusts('fresh-read')) return 'read';
    // Others have been changing these keys between the read and the swap. Each round that skips the read raises the
    // score a little, so that reading is tried again in time.
    cache.score('fresh-read', true, 1 / 128);
    return 'none';
  }

  async #readAndSwap(connection: Connection, onRead: () => void): Promise<void> {
    const { backoff } = this.#database;
    const payers = backoff?.contestedPayers(this.#cells) ?? [];
    const keys = [...this.cellsByKey.keys(), ...payers.map(claimKey)];
    const texts = (await connection.read(keys)) as (string | null)[];
    // A row that cannot be read must not pass for a missing one, which is a full bucket.
    if (texts.length !== keys.length || texts.some((text) => text !== null && typeof text !== 'string'))
      throw new TypeError("The database's client did not give the stored values as text.");
    // A server that keeps losing the race writes a claim, and the others then let it go first.
    if (backoff?.mustGiveWay(payers, texts.slice(this.#cells.length))) return;
    this.#runSteps(({ index }) => texts[index]!);
    this.#scoreCache(({ seen }) => seen);

    // The groups that write nothing, such as refusals and reads, have their answers now.
    const cells = writingCells(this.#cells);
    for (const cell of this.#cells) if (!cell.write) this.#cache(cell, cell.seen);
    for (const [i, cell] of cells.entries()) cell.index = i;
    for (const member of this.members)
      if (cells[member.cells[0]!.index] !== member.cells[0]) member.result ??= member.predicted;
    this.#cells = cells;
    const swapping = cells.length > 0 && this.#swap(connection);
    onRead();
    await swapping;
  }

  #runSteps(textOf: (cell: RoundCell) => string | null): void {
    for (const cell of this.#cells) {
      resetCell(cell, textOf(cell));
      if (cell.cached?.text === cell.seen) cell.value = cell.cached.value;
    }
    for (const member of this.members) {
      if (member.step.abandoned) member.result = new Error('The call was given up before it was stored.');
      else member.predicted = resultOf(member);
    }
    assignGroups(this.members, this.#cells);
  }

  async #swap(connection: Connection): Promise<void> {
    const { markerStart, marksEveryWrite, backoff } = this.#database;
    const members = this.#source === 'none' ? this.members : this.members.filter(({ result }) => !result);
    // A database without a back-off runs the steps itself if the swap does not match, so later rounds need not wait.
    this.holdsKeys = backoff !== undefined;
    const first = members.find(({ step }) => marksEveryWrite || step.needsMarker)?.step;
    const keyStart = first ? (markerStart?.(first) ?? first.host.prefix) : '';
    const marker = first && takeMarker(keyStart);
    const now = members.reduce((time, { step }) => Math.min(time, step.now), Infinity);
    const steps =
      backoff || (this.#source === 'read' && members.some(({ step }) => step.text)) ? [] : members;
    const swap = { marker, now, steps, cells: this.#cells.map((cell) => this.#swapCell(cell)) };

    // An empty swap with the same marker gets this one's reply, or bars it from landing. Whichever reply comes first counts.
    let verdicts: string[] | undefined;
    let results: (Result | undefined)[] | undefined;
    const takeReply = (reply: string) => {
      if (results) return;
      verdicts = verdictsIn(reply, swap);
      results = verdicts.length === 0 ? [] : this.#resultsAfter(verdicts, swap, members);
      if (marker) releaseMarker(keyStart, marker);
    };
    let asking: Promise<void> | undefined;
    const findOut = async (step: Step) => {
      const sendEmpty = (other: Connection) => other.swap({ ...swap, cells: [], steps: [] });
      if (!results)
        asking ??= within(step.host.retries.hungMs, this.#database.connect(sendEmpty, members)).then(
          takeReply,
        );
      await asking?.finally(() => (asking = undefined));
      const result = results![members.findIndex((member) => member.step === step)];
      return result === undefined || result instanceof Error ? 'not-written' : result;
    };
    if (marker) for (const { step } of members) step.findOut = findOut;

    takeReply(await connection.swap(swap));
    for (let i = 0; i < members.length; i++) {
      members[i]!.result = results![i];
      if (!results![i]) members[i]!.step.findOut = undefined;
    }
    // A wrong prediction is no lost race. A claim that fails is made again after the next one.
    if (!backoff || this.#source !== 'read') return;
    const claims = backoff.lost(
      swap.cells.filter((_, i) => verdicts![i] === CONFLICT),
      this.startedAt,
      now,
    );
    if (claims.length > 0)
      await connection.swap({ marker: undefined, now, cells: claims, steps: [] }).catch(() => {});
  }

  #swapCell(cell: RoundCell): SwapCell {
    const { key, group, seen } = cell;
    if (this.#source === 'none') return { key, group, seen: undefined, value: null, expiresAt: null };
    const { value = null, expiresAt = null } = cell.write?.() ?? {};
    return { key, group, seen, value, expiresAt, upgraded: this.#upgraded(cell) };
  }

  /** After Redis has declined a step, its buckets go along in today's form, so that it can run even if the swap fails. */
  #upgraded(cell: RoundCell): string | undefined {
    if (this.#source !== 'read' || this.#database.backoff || cell.seen === null) return undefined;
    const member = this.members.find(({ conflicts, cells }) => conflicts > 0 && cells.includes(cell));
    const entry = member?.step.entries[member.cells.indexOf(cell)];
    const bucket = entry && (decodeValue(cell.seen) ?? decodeNextCharge(cell.seen, entry.limits));
    return bucket && bucket.kind !== 'record'
      ? encodeValue(upgraded(bucket, entry.limits, member!.step.now))
      : undefined;
  }

  /** Returns each step's result, or undefined for one that has not run. */
  #resultsAfter(verdicts: string[], swap: Swap, members: QueuedStep[]): (Result | undefined)[] {
    const [{ cache, backoff }, cells] = [this.#database, this.#cells];
    const failedGroups: number[] = [];
    const wasRunThere = ({ index }: RoundCell) => verdicts[index] !== MATCHED && verdicts[index] !== CONFLICT;
    for (const cell of cells) {
      if (verdicts[cell.index] === CONFLICT) failedGroups.push(cell.group);
      // Running the same steps here on the text that the database found gives their outcomes.
      else if (wasRunThere(cell)) resetCell(cell, verdicts[cell.index]!.slice(1) || null);
    }
    if (this.#source === 'read') cache?.score('fresh-read', !cells.some(wasRunThere));
    else this.#scoreCache(({ index, seen }) => (verdicts[index] === CONFLICT ? undefined : seen));

    const results = members.map((member) => {
      if (wasRunThere(member.cells[0]!)) return resultOf(member);
      return failedGroups.includes(member.cells[0]!.group) ? this.#afterConflict(member) : member.predicted;
    });
    for (const cell of cells) {
      const { key, index, write } = cell;
      // The script and the ledger are twins. If they ever disagreed, a caller could be served unpaid.
      if (wasRunThere(cell) && verdicts[index]!.startsWith(CHANGED) !== Boolean(write))
        throw new Error(`The store and the ledger disagree on whether to write ${key.slice(0, 200)}.`);
      if (this.#costly.length === 0 || failedGroups.includes(cell.group)) continue;
      this.#cache(cell, write ? (wasRunThere(cell) ? write() : swap.cells[index]!).value : cell.seen);
      if (write) backoff?.won(key, this.startedAt);
    }
    return results;
  }

  /** If its group has lost a race, a step that would write nothing by itself, such as a read, need not wait for another round. */
  #afterConflict(member: QueuedStep): Result | undefined {
    member.conflicts++;
    if (this.#source !== 'read') return undefined;
    const cells = member.cells.map(({ key, seen }) => newCell(key, seen));
    const result = resultOf({ step: member.step, cells });
    if (cells.every(({ write }) => !write)) return result;
    member.step.markCrowded();
    return undefined;
  }

  #cache({ cached, write, value }: RoundCell, text: string | null): void {
    if (write) cached?.set(text, this.#costly[0]!.step.kind === 'charge' ? (value ?? undefined) : undefined);
    // In V8, a part of a reply would keep the whole in memory, and a joined string does not.
    else if (text !== cached?.text) cached?.set(text && [text[0], text.slice(1)].join(''));
  }

  /** Tells the cache whether it had, or would have had, the text that each step really found. */
  #scoreCache(foundIn: (cell: RoundCell) => string | null | undefined): void {
    for (const { step, cells } of this.#costly)
      if (!cells.some(isUncached))
        this.#database.cache?.score(
          step.kind,
          cells.every((cell) => cell.cached?.text === foundIn(cell)),
        );
  }
}

/** A step that meets a damaged value, or would break an invariant, fails alone. */
function resultOf({ step, cells }: { step: Step; cells: Cell[] }): Result {
  try {
    return runOnCells(step, cells);
  } catch (error) {
    return asError(error);
  }
}

function isUncached({ cached }: RoundCell): boolean {
  return cached?.text === false;
}

function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown), { cause: thrown });
}

/** Redis runs a step on one token bucket, with no hold, faster than it could compare values. */
function isCheapInLua({ entries, keys }: Step): boolean {
  const [entry] = entries;
  return keys.length === 1 && entry?.limits.kind === 'token-bucket' && !(entry.op as Charge).hold;
}

/** Returns one verdict for each cell, or none if an empty write came first. Throws on any other reply. */
function verdictsIn(reply: string, { marker, cells }: Swap): string[] {
  const verdicts = reply.split('|');
  const sequence = verdicts.shift();
  const isWhole = verdicts.length === cells.length || (marker && verdicts.length === 0);
  if (isWhole && sequence === `${marker?.sequence ?? 0}`) return verdicts;
  throw new Error(`Unexpected reply from the store: ${reply.slice(0, 80)}`);
}

/** Numbers each cell's group by the first step in it, using union-find over the steps. */
function assignGroups(members: QueuedStep[], cells: RoundCell[]): void {
  const parents = members.map((_, i) => i);
  const rootOf = (i: number): number => (parents[i] === i ? i : rootOf(parents[i]!));
  members.forEach((member, i) => {
    for (const cell of member.cells) {
      if (cell.group < 0) cell.group = i;
      const [a, b] = [rootOf(i), rootOf(cell.group)];
      parents[Math.max(a, b)] = Math.min(a, b);
    }
  });
  for (const cell of cells) cell.group = rootOf(cell.group);
}

function writingCells(cells: RoundCell[]): RoundCell[] {
  const groups = new Set(cells.filter(({ write }) => write).map(({ group }) => group));
  return cells.filter(({ group }) => groups.has(group));
}
