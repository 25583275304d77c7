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

/** A step in the queue. */
export interface QueuedStep {
  readonly step: Step;
  /** How many rounds have ended without running it. */
  conflicts: number;
  /** Whether it has had to wait for another round on its keys. */
  hasWaited: boolean;
  /** Its cells in the current round, and its result on those. That holds only if the swap goes through. */
  cells: RoundCell[];
  predicted: Result | undefined;
  /** Set once the step is done, and once it has been given its result. */
  result: Result | undefined;
  isAnswered: boolean;
}

type Result = Outcome | Error;

/** Steps that share a key, directly or through others, are in one group. `index` is the cell's place in the swap. */
type RoundCell = Cell & { group: number; index: number };

/** Where a round gets the values on which it runs its steps. With `none`, it leaves the steps to the database. */
type Source = 'read' | 'cache' | 'none';

/** Redis runs a step in about the time of three shared reads. So with this many, it is cheaper to read and run them here. */
const STEPS_WORTH_A_READ = 4;

export function queued(step: Step): QueuedStep {
  return {
    step,
    conflicts: 0,
    hasWaited: false,
    cells: [],
    predicted: undefined,
    result: undefined,
    isAnswered: false,
  };
}

/**
 * Steps that go to a database together. A round gets the values of their keys, runs the ledger on those, and swaps the
 * results in if the values are still the same. A step that is not done afterwards must go into another round.
 */
export class Round {
  readonly members: QueuedStep[] = [];
  readonly cells: Map<string, RoundCell> = new Map();
  readonly startedAt: number = performance.now();
  /** The number of keys of all steps together. */
  size = 0;
  /** Whether later steps on these keys must wait, to stay in order and not to spoil the swap. */
  holdsKeys = true;
  readonly #database: Database;
  #source: Source = 'none';

  constructor(database: Database) {
    this.#database = database;
  }

  add(member: QueuedStep): this {
    member.cells = member.step.keys.map((key) => this.cells.get(key) ?? this.#addCell(key));
    this.members.push(member);
    this.size += member.cells.length;
    return this;
  }

  #addCell(key: string): RoundCell {
    const cell = { key, seen: null, value: undefined, write: undefined, group: -1, index: this.cells.size };
    this.cells.set(key, cell);
    return cell;
  }

  /** Calls `onProgress` when steps are done before the swap, or the keys are free. Never rejects. */
  async run(onProgress: () => void): Promise<void> {
    try {
      await this.#database.connect((connection) => this.#run(connection, onProgress), this.members);
    } catch (error) {
      for (const member of this.members) member.result ??= asError(error);
    }
  }

  async #run(connection: Connection, onProgress: () => void): Promise<void> {
    const { cache, backoff } = this.#database;
    let cells = [...this.cells.values()];
    this.#source = this.#chooseSource(cells);
    if (this.#source === 'cache') {
      this.#runSteps(
        cells,
        cells.map(({ key }) => cache!.get(key) || null),
      );
      // Only a write proves that the cache was right. Redis also compares the keys of a group that writes nothing.
      if (backoff && writingCells(cells).length < cells.length) this.#source = 'read';
    }
    if (this.#source === 'read') {
      const texts = await this.#read(connection, cells);
      if (texts === undefined) return;
      this.#runSteps(cells, texts);
      // The groups that write nothing, such as refusals and reads, have their answers now.
      cells = writingCells(cells);
      for (const [i, cell] of cells.entries()) cell.index = i;
      for (const member of this.members)
        if (cells[member.cells[0]!.index] !== member.cells[0]) member.result ??= member.predicted;
    }
    this.holdsKeys = backoff !== undefined;
    const swapping = this.members.some(({ result }) => !result) && this.#swap(connection, cells);
    if (this.#source === 'read') onProgress();
    await swapping;
  }

  #chooseSource(cells: RoundCell[]): Source {
    const { cache, backoff } = this.#database;
    if (this.members.some(({ step, conflicts }) => step.text || conflicts > 0)) return 'read';
    const costly = backoff ? this.members : this.members.filter(({ step }) => !isCheapInLua(step));
    if (cache === undefined || costly.length === 0 || cells.some(({ key }) => cache.get(key) === false))
      return backoff ? 'read' : 'none';
    if (costly.every(({ step }) => cache.trusts(step.kind)) && !backoff?.mustRead(cells)) return 'cache';
    if (backoff) return 'read';
    if (
      costly.length < STEPS_WORTH_A_READ ||
      costly.some(({ step, hasWaited }) => hasWaited || step.isReplication)
    )
      return 'none';
    if (cache.trusts('fresh-read')) return 'read';
    // Others have been changing these keys between the read and the swap. Now and then, see whether they still do.
    cache.score('fresh-read', true, 1 / 128);
    return 'none';
  }

  /** Returns undefined if another server has claimed the next turn on one of the keys. */
  async #read(connection: Connection, cells: RoundCell[]): Promise<(string | null)[] | undefined> {
    const { backoff } = this.#database;
    const payers = backoff?.contestedPayers(cells) ?? [];
    const keys = [...cells.map(({ key }) => key), ...payers.map(claimKey)];
    const texts = (await connection.read(keys)) as (string | null)[];
    // A row that cannot be read must not pass for a missing one, which is a full bucket.
    if (texts.length !== keys.length || texts.some((text) => text !== null && typeof text !== 'string'))
      throw new TypeError("The database's client did not give the stored values as text.");
    if (backoff?.mustGiveWay(payers, texts.slice(cells.length))) return undefined;
    this.#scoreCache(this.members, ({ index }) => texts[index]!);
    for (const { key, index } of cells) this.#database.cache?.setCopy(key, texts[index]!);
    return texts;
  }

  #runSteps(cells: RoundCell[], texts: (string | null)[]): void {
    for (const cell of cells) resetCell(cell, texts[cell.index]!);
    for (const member of this.members) {
      if (member.step.abandoned) member.result = new Error('The call was given up before it was stored.');
      else member.predicted = resultOf(member);
    }
    assignGroups(this.members, cells);
  }

  async #swap(connection: Connection, cells: RoundCell[]): Promise<void> {
    const { markerStart, marksEveryWrite, backoff } = this.#database;
    const members = this.members.filter(({ result }) => !result);
    const first = members.find(({ step }) => marksEveryWrite || step.needsMarker)?.step;
    const keyStart = first && (markerStart?.(first) ?? first.host.prefix);
    const marker = first && takeMarker(keyStart!);
    const now = members.reduce((time, { step }) => Math.min(time, step.now), Infinity);
    const steps = backoff || members.some(({ step }) => step.text) ? [] : members;
    const swap = { marker, now, steps, cells: cells.map((cell) => this.#swapCell(cell)) };

    // The swap's own reply and the reply to an empty one say the same, so whichever comes first counts.
    let results: (Result | undefined)[] | undefined;
    let conflicts: readonly SwapCell[] = [];
    const takeReply = (reply: string) => {
      if (results) return;
      const verdicts = verdictsIn(reply, swap);
      results = verdicts.length === 0 ? [] : this.#resultsAfter(verdicts, swap, members, cells);
      conflicts = swap.cells.filter((_, i) => verdicts[i] === CONFLICT);
      if (marker) releaseMarker(keyStart!, marker);
    };
    let asking: Promise<void> | undefined;
    const findOut = async (step: Step) => {
      const sendEmpty = () =>
        this.#database.connect((other) => other.swap({ ...swap, cells: [], steps: [] }), members);
      if (!results) asking ??= within(first!.host.retries.hungMs, sendEmpty()).then(takeReply);
      await asking?.finally(() => (asking = undefined));
      const result = results![members.findIndex((member) => member.step === step)];
      return result === undefined || result instanceof Error ? 'not-written' : result;
    };
    if (marker) for (const { step } of members) step.findOut = findOut;

    takeReply(await connection.swap(swap));
    for (let i = 0; i < members.length; i++) {
      const member = members[i]!;
      member.result = results![i];
      if (!member.result) member.step.findOut = undefined;
    }
    // A wrong prediction is no lost race. A claim that fails is made again after the next one.
    const claims = this.#source === 'read' ? backoff?.lost(conflicts, this.startedAt, now) : undefined;
    if (claims?.length)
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
  #resultsAfter(
    verdicts: string[],
    swap: Swap,
    members: QueuedStep[],
    cells: RoundCell[],
  ): (Result | undefined)[] {
    const { cache, backoff } = this.#database;
    const failed = new Set(
      cells.filter(({ index }) => verdicts[index] === CONFLICT).map(({ group }) => group),
    );
    const wasRunThere = ({ index }: RoundCell) => verdicts[index] !== MATCHED && verdicts[index] !== CONFLICT;
    // Running the same steps here on the text that the database found gives their outcomes.
    for (const cell of cells) if (wasRunThere(cell)) resetCell(cell, verdicts[cell.index]!.slice(1) || null);
    if (this.#source === 'read') cache?.score('fresh-read', !cells.some(wasRunThere));
    else this.#scoreCache(members, (cell) => (verdicts[cell.index] === CONFLICT ? undefined : cell.seen));

    const results = members.map((member) => {
      const { step, cells: own } = member;
      if (wasRunThere(own[0]!)) return resultOf(member);
      if (!failed.has(own[0]!.group)) return member.predicted;
      member.conflicts++;
      if (this.#source !== 'read') return undefined;
      // The group has lost a race. A step that would write nothing by itself, such as a read, need not wait for it.
      const alone = { step, cells: own.map(({ key, seen }) => newCell(key, seen)) };
      const result = resultOf(alone);
      if (alone.cells.every(({ write }) => !write)) return result;
      step.markCrowded();
      return undefined;
    });
    const isCached = this.#source !== 'none' || members.some(({ step }) => !isCheapInLua(step));
    for (const cell of cells) {
      const { key, index, write, seen } = cell;
      // The script and the ledger are twins. If they ever disagreed, a caller could be served unpaid.
      if (wasRunThere(cell) && verdicts[index]!.startsWith(CHANGED) !== Boolean(write))
        throw new Error(`The store and the ledger disagree on whether to write ${key.slice(0, 200)}.`);
      if (failed.has(cell.group)) continue;
      if (isCached && !write) cache?.setCopy(key, seen);
      else if (isCached) cache?.set(key, wasRunThere(cell) ? write!().value : swap.cells[index]!.value);
      if (write) backoff?.won(key, this.startedAt);
    }
    return results;
  }

  /** Tells the cache whether it had, or would have had, the text that each step really found. */
  #scoreCache(members: QueuedStep[], foundIn: (cell: RoundCell) => string | null | undefined): void {
    const { cache, backoff } = this.#database;
    for (const { step, cells } of members) {
      if (!cache || (!backoff && isCheapInLua(step)) || cells.some(({ key }) => cache.get(key) === false))
        continue;
      cache.score(
        step.kind,
        cells.every((cell) => cache.get(cell.key) === foundIn(cell)),
      );
    }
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
  const [sequence, ...verdicts] = reply.split('|');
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
