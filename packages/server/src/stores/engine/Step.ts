import { isBalance } from '../../ledger/kinds/states.ts';
import type {
  Address,
  Entry,
  Outcome,
  RecordEntry,
  Transaction,
  TransactionKind,
} from '../../ledger/types.ts';
import type { ChargeStep, ChargeStore } from '../contract.ts';
import type { RetryQueue } from './RetryQueue.ts';

/** Who made a call, as they gave it. Listeners hear this, and no store looks at it. */
export interface Origin {
  readonly subject?: string | number | null | undefined;
  readonly subjects?: Record<string, Origin['subject']> | undefined;
  readonly idempotencyKey?: string | undefined;
  readonly note?: string | undefined;
  readonly actor?: string | undefined;
}

/** What a step needs of the system that sent it. */
export interface StepHost {
  readonly prefix: string;
  /** Whole epoch milliseconds. */
  readonly now: () => number;
  readonly retries: RetryQueue;
  /** Whether the app listens for its owner's changes. */
  readonly hasAudit: boolean;
  readonly reporter: {
    background(work: Promise<unknown>): void;
    failure(what: string, cause: unknown): void;
    mistake(kind: string, message: string): void;
  };
  /** Reports a settlement that will never land. */
  readonly onDropped: (step: Step, cause: Error) => void;
}

/** A part of a store that can be away while the others answer, and that cannot commit together with them. */
export type Place = string | number;

/** What became of a step that failed. A step in several places is sent again or undone part by part, and not as a whole. */
export type WriteStatus = Outcome | 'not-written' | 'handled-per-part';

/** A store as the system uses it. Each built-in store is one, and `backendOf` makes one of a user's store. */
export interface Backend {
  /**
   * Runs a step that lies in one place. A store that needs no wait returns the outcome, or throws. Any other returns
   * undefined, and calls the step's `resolve` or `reject` later.
   */
  submit(step: Step, place: Place | undefined): Outcome | undefined;
  readonly placeOf?: ((address: Address, step: Step) => Place) | undefined;
  /** Its places are all on one server, so they share one circuit breaker. */
  readonly failsAsOne?: boolean | undefined;
  /** The store splits a step, or does more with it than swap its text. So it must find the system's own step behind a wrapper's. */
  readonly needsEntries?: boolean;
  /** Of a store with several regions: the store of each, with `home` first, and the pools that its options name. */
  readonly regions?: { readonly stores: readonly ChargeStore[]; readonly exact: readonly string[] };
}

const NO_RECORD_ENTRIES: readonly RecordEntry[] = [];

/** One call on its way to a store and back: its transaction, who made it, and the callback that completes it. */
export class Step implements Transaction {
  readonly host: StepHost;
  readonly kind: TransactionKind;
  readonly now: number;
  readonly entries: readonly Entry[];
  readonly records: readonly RecordEntry[];
  readonly origin: Origin;
  /** The entries, then the records, and then the entries' journals. */
  addresses: readonly Address[];
  keys: readonly string[];
  /** The place of each address, if the store has several. */
  places: readonly Place[] | undefined;
  /** The system's own step, if this one is a part of it, a retry of it, or a copy for another store. */
  parent: Step | undefined;
  /** Set if the step has no transaction, and changes its keys' text through this `run`, as a wrapper's step does. */
  text: ChargeStep | undefined;
  /** Of a charge whose journal needs the id before the step is sent. */
  chargeId: string | undefined;
  /** The step carries a change to a far region. It never waits for a read, and its replay marker is kept for longer. */
  isReplication = false;
  /** Gets the outcome, or else the cause of the failure. */
  onEnd: ((outcome: Outcome | undefined, cause?: unknown) => void) | undefined;
  /**
   * Set once a write has been sent that could land without its reply. It finds out whether that happened, and bars the
   * write from landing later. It rejects while the store is away.
   */
  findOut: ((step: Step) => Promise<WriteStatus>) | undefined;
  /** A wrapper has passed the step on to a built-in store under other keys. */
  hasMovedKeys?: boolean;
  /** Set when the step must not be started any more. */
  isWithdrawn = false;
  /** The store was answering, but other steps were ahead of this one on its keys. So its failure is no outage, and `onStoreError` must not let it pass. */
  isCrowded = false;
  /** By `performance.now()`: when the step was sent, if a listener wants to know; and its deadline. */
  sentAt: number | undefined;
  deadline = 0;
  /** Its neighbours in the list of deadlines. */
  earlier: Step | undefined;
  later: Step | undefined;

  constructor(
    host: StepHost,
    kind: TransactionKind,
    entries: readonly Entry[],
    origin: Origin = {},
    records: readonly RecordEntry[] = NO_RECORD_ENTRIES,
    now: number = host.now(),
  ) {
    this.host = host;
    this.kind = kind;
    this.now = now;
    this.entries = entries;
    this.records = records;
    this.origin = origin;
    this.addresses = records.length === 0 ? entries : [...entries, ...records];
    for (const { journal } of entries) if (journal) this.addresses = [...this.addresses, journal];
    this.keys = this.addresses.length === 1 ? [this.addresses[0]!.key] : this.addresses.map(({ key }) => key);
  }

  /** A settlement goes on though its parent has been given up. Any other step stops with its parent. */
  get abandoned(): boolean {
    if (this.isWithdrawn || this.text?.abandoned) return true;
    return this.kind !== 'settle' && this.parent?.isWithdrawn === true;
  }

  /** Whether every store must be able to tell if the step has landed: it is a settlement, may move credits, or must be audited. */
  get needsMarker(): boolean {
    if (this.kind === 'read' || this.kind === 'record') return false;
    const isPaid = ({ pool, limits }: Entry) => pool.overflow !== undefined || isBalance(limits);
    const isAudited = this.host.hasAudit && this.kind !== 'charge' && this.kind !== 'lockout';
    return this.kind === 'settle' || isAudited || (this.parent ?? this).entries.some(isPaid);
  }

  markCrowded(): void {
    (this.parent ?? this).isCrowded = true;
  }

  /** Only the first answer counts. */
  resolve(outcome: Outcome | undefined, cause?: unknown): void {
    const { onEnd } = this;
    this.onEnd = undefined;
    onEnd?.(outcome, cause);
  }

  reject(cause: unknown): void {
    this.resolve(undefined, cause);
  }

  /** Returns a promise that the next call of `resolve` or `reject` settles. */
  answer(): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      const onEnd: Step['onEnd'] = (outcome, cause) => (outcome ? resolve(outcome) : reject(cause));
      this.onEnd = onEnd;
    });
  }

  /** Answers the step when `work` ends. */
  follow(work: Promise<Outcome>): undefined {
    work.then(
      (outcome) => this.resolve(outcome),
      (cause) => this.reject(cause),
    );
  }

  /** Returns the same call as a new step, for after a store has failed this one. */
  again(): Step {
    const step = new Step(this.host, this.kind, this.entries, this.origin, this.records, this.now);
    step.chargeId = this.chargeId;
    return step;
  }

  /** Returns an unsent step on this one's behalf, by default for the same transaction. */
  child({
    kind = this.kind,
    entries = this.entries,
    records = this.records,
  }: Partial<Transaction> = {}): Step {
    const child = new Step(this.host, kind, entries, this.origin, records, this.now);
    child.parent = this.parent ?? this;
    child.text = this.text;
    return child;
  }
}

/** A step that reads records, or writes them, and touches no bucket. */
export function recordStep(
  host: StepHost,
  records: readonly RecordEntry[],
  origin?: Origin,
  now?: number,
): Step {
  return new Step(host, records.some(({ write }) => write) ? 'record' : 'read', [], origin, records, now);
}

/** A step that has no transaction, and runs `text` on the text of its keys. */
export function textStep(host: StepHost, text: ChargeStep, known: readonly Address[] = []): Step {
  const addresses = text.keys.map((key, i) => ({
    key,
    subject: known[i]?.key === key ? known[i].subject : '',
  }));
  const step = new Step(host, 'record', [], {}, addresses, text.now);
  step.text = text;
  return step;
}
