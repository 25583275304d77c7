import type { ChargeState } from '@chargepool/wire';
import type { Charge, ChargeTimes, LimitsSource, Spend } from '../operations.ts';
import type { Limits } from '../Pool.ts';
import type { Bucket } from './states.ts';

/** What a bucket hands on when its pool becomes another kind. */
export interface CarriedOver {
  /** Negative for a grant. */
  readonly spent: number;
  readonly spentAt: number;
  readonly debtAbove: number;
}

/** The four numbers that every stored value starts with. */
export type Columns = [a: number, b: number, c: number, d: number];

/** The state of a pool to which time brings nothing back. */
export const NO_RECHARGE: Partial<ChargeState> = {
  rechargeIntervalMs: 0,
  rechargeIntervalHours: 0,
  nextRechargeAt: null,
  fullAt: null,
};

/** The arithmetic of one kind of pool. Its methods change the bucket in place. */
export interface Kind<B extends Bucket = Bucket> {
  /** Stands for the kind in stored values. */
  readonly letter: string;
  /** A stored value whose third column is above this is damaged. */
  readonly maxColumnC: number;
  /** Whether spending comes back bit by bit, and not all at once at a reset. */
  readonly refillsGradually: boolean;

  fromColumns(a: number, b: number, c: number, d: number): B;
  toColumns(bucket: B): Columns;
  /** Returns a new bucket, which takes over from one of another kind. */
  open(limits: Limits, now: number, carried: CarriedOver): B;
  carryOver(bucket: B): CarriedOver;
  /** Moves the bucket forward to `now`. Its own time never goes back. */
  advance(bucket: B, limits: Limits, now: number, source: LimitsSource): void;

  /** What counts against the maximum. Negative while the bucket has a grant. */
  used(bucket: B, limits: Limits): number;
  /** All the spending that the bucket still remembers, less its grants. */
  booked(bucket: B): number;
  /** The bucket's own time: the start of its current interval or period, or its last write. */
  timeOf(bucket: B): number;
  /** Returns the same number for two results of `timeOf` if no reset or recharge came between them. */
  periodOf(time: number, limits: Limits): number;

  take(bucket: B, limits: Limits, now: number, amount: number, op?: Charge | Spend): void;
  /** Undoes spending, but never past a full bucket. */
  refund(bucket: B, limits: Limits, amount: number, charge: Omit<ChargeTimes, 'toppedOffAt'>): void;
  grant(bucket: B, now: number, amount: number, expiresAt: number): void;
  revoke(bucket: B, limits: Limits, now: number, amount: number, expiresAt: number): void;
  /** Clears spending and debt for a top-off, and keeps a grant. */
  fill(bucket: B): void;

  /** When the current interval or window ends. */
  nextRechargeAt(bucket: B, limits: Limits): number;
  /** When `used` will have fallen to `target`, from above it. */
  timeOfUsed(bucket: B, limits: Limits, target: number): number;
  /** The longest that the bucket takes to fill from empty, or to reset. */
  cycleMs(limits: Limits, max: number): number;
  /** Until when the bucket differs from a new one, grants aside. */
  keptUntil(bucket: B, limits: Limits): number;
  /** Corrects a state that was filled in as for a token bucket. */
  describe?(state: ChargeState, bucket: B, limits: Limits, now: number): void;
}
