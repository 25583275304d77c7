import type { Caller, Costs, OnceOptions, PoolConfig, SystemConfig } from '../system/types.ts';

/** What happens at one time, on pool `a` unless it names another. With no action it only reads. */
export interface Move {
  charge?: number | Costs;
  settle?: number | Costs;
  /** Which successful charge to settle, release or renew, from 0. Default: the latest. */
  of?: number;
  grant?: number;
  topOff?: true;
  release?: true;
  renew?: true;
  /** With `settle`: settle by this key, and not by a receipt. */
  byKey?: string;
  /** `until` counts from the start. */
  override?: { maxCharges: number; until?: number } | null;
  pool?: string;
  as?: Caller & OnceOptions;
}

export interface Timeline {
  name: string;
  pools: SystemConfig['pools'];
  /** The time in ms, the move, and fields of its refusal or else of the pool's state after it. */
  moves: [number, Move, object][];
}

const bucket: PoolConfig = { id: 'a', maxCharges: 10, rechargeInterval: 1000 };
const fixed: PoolConfig = { id: 'a', algorithm: 'fixed-window', maxCharges: 10, window: '1m' };
const sliding: PoolConfig = { ...fixed, algorithm: 'sliding-window' };
const tiered: PoolConfig = {
  ...bucket,
  tiers: { pro: { maxCharges: 100 }, fast: { rechargeInterval: 100 } },
};
const pro = { tier: 'pro' };
const wait = (retryAfterMs: number) => ({ code: 'OUT_OF_CHARGE', retryAfterMs });

export const timelines: Timeline[] = [
  {
    name: 'a token bucket starts full, recharges at whole intervals and keeps partial progress',
    pools: [bucket],
    moves: [
      [0, {}, { current: 10, nextRechargeAt: null, fullAt: null }],
      [0, { charge: 4 }, { current: 6, nextRechargeAt: 1000, fullAt: 4000 }],
      [999, {}, { current: 6 }],
      [1500, { charge: 7 }, { current: 0, nextRechargeAt: 2000, fullAt: 11_000 }],
      [1500, { charge: 3 }, { ...wait(2500), remaining: 0, cost: 3, max: 10, poolId: 'a' }],
      [3999, { charge: 3 }, wait(1)],
      [4000, { charge: 3 }, { current: 0 }],
    ],
  },
  {
    name: 'a full bucket banks no progress',
    pools: [{ ...bucket, rechargeAmount: 4 }],
    moves: [
      [700, { charge: 5 }, { current: 5, nextRechargeAt: 1700, fullAt: 2700 }],
      [1700, {}, { current: 9 }],
      [9400, { charge: 1 }, { current: 9, nextRechargeAt: 10_400 }],
    ],
  },
  {
    name: 'amounts are exact to a thousandth, up to 10^12',
    pools: [
      { ...bucket, maxCharges: 0.3 },
      { ...bucket, id: 'b', maxCharges: 1e12 },
    ],
    moves: [
      [0, { charge: 0.1 }, { current: 0.2 }],
      [0, { charge: 0.2 }, { current: 0 }],
      [0, { charge: 1e-9 }, { ...wait(1000), cost: 0.001 }],
      [0, { charge: 0 }, { current: 0 }],
      [0, { pool: 'b', charge: 0.001 }, { current: 999_999_999_999.999 }],
      [0, { pool: 'b', charge: 200_000_000 }, { current: 999_799_999_999.999 }],
      [0, { pool: 'b', charge: 999_799_999_999.998 }, { current: 0.001, fullAt: 1e15 }],
      [0, { pool: 'b', charge: 1e300 }, { code: 'COST_TOO_HIGH' }],
    ],
  },
  {
    name: 'an interval with a fraction does not drift',
    pools: [
      { ...bucket, rechargeInterval: 2000 / 3 },
      { ...bucket, id: 'b', rechargeInterval: 0.25 },
    ],
    moves: [
      [0, { charge: { a: 10, b: 10 } }, { nextRechargeAt: 667 }],
      [1, { pool: 'b', charge: 5 }, { ...wait(1), remaining: 4 }],
      [667, { charge: 1 }, { current: 0, nextRechargeAt: 1334 }],
      [1334, { charge: 1 }, { current: 0, nextRechargeAt: 2000 }],
      [1999, { charge: 1 }, wait(1)],
      [2000, { charge: 1 }, { current: 0, nextRechargeAt: 2667 }],
    ],
  },
  {
    name: 'several pools are charged all or none, and the longest wait is named',
    pools: [bucket, { id: 'b', scope: 'global', maxCharges: 3, rechargeInterval: 5000 }],
    moves: [
      [0, { charge: { a: 8, b: 3 } }, { current: 2 }],
      [0, { charge: { a: 1, b: 1 } }, { ...wait(5000), poolId: 'b' }],
      [0, {}, { current: 2 }],
      [0, { charge: { a: 3, b: 1 } }, { ...wait(5000), poolId: 'b' }],
      [0, { charge: { b: 1, a: 9 } }, { ...wait(7000), poolId: 'a' }],
      [0, { charge: { a: 9, b: 4 } }, { code: 'COST_TOO_HIGH', poolId: 'b', cost: 4, max: 3 }],
      [0, { charge: { a: 1, b: 1 }, as: { subject: 'another' } }, wait(5000)],
      [0, { as: { subject: 'another' } }, { current: 10 }],
      [0, { settle: { b: 1 }, pool: 'b' }, { current: 2 }],
      [0, {}, { current: 2 }],
    ],
  },
  {
    name: 'only the first settlement counts, and it can run into debt',
    pools: [bucket],
    moves: [
      [0, { charge: 6, settle: 2 }, { current: 8 }],
      [0, { settle: 0 }, { current: 8 }],
      [0, { charge: 1, settle: 11 }, { current: 0, debt: 3, fullAt: 13_000 }],
      [0, { charge: 1 }, { ...wait(4000), remaining: 0 }],
      [0, { charge: 0, settle: 1 }, { debt: 4 }],
      [5000, {}, { current: 1, debt: undefined }],
    ],
  },
  {
    name: 'a refund stops at the maximum, unless the charge came out of a grant',
    pools: [bucket],
    moves: [
      [0, { charge: 5 }, { current: 5 }],
      [3000, { settle: 0 }, { current: 10, fullAt: null }],
      [3000, { grant: 5 }, { current: 15, fullAt: null }],
      [1e9, { charge: 16 }, { code: 'COST_TOO_HIGH' }],
      [1e9, { charge: 12 }, { current: 3 }],
      [1e9 + 4000, { settle: 1 }, { current: 14 }],
      [1e9 + 4000, { topOff: true }, { current: 14 }],
    ],
  },
  {
    name: 'a top-off fills the bucket and clears its debt',
    pools: [bucket],
    moves: [
      [0, { topOff: true }, { current: 10 }],
      [0, { charge: 1, settle: 50 }, { current: 0 }],
      [500, { topOff: true }, { current: 10, fullAt: null }],
      [600, { charge: 1 }, { nextRechargeAt: 1600 }],
    ],
  },
  {
    name: 'a refund, a grant or a top-off can fill a bucket late in a long interval',
    pools: [{ ...bucket, rechargeInterval: '1h' }],
    moves: [
      [0, { charge: 1 }, { current: 9 }],
      [1e6, { settle: 0 }, { current: 10 }],
      [1e6, { charge: 1 }, { nextRechargeAt: 4.6e6 }],
      [2e6, { grant: 1 }, { current: 10 }],
      [2e6, { charge: 1 }, { nextRechargeAt: 5.6e6 }],
      [3e6, { topOff: true }, { current: 10 }],
    ],
  },
  {
    name: 'what was spent stays spent across tiers, and a lowered maximum creates no debt',
    pools: [tiered],
    moves: [
      [0, { charge: 8 }, { current: 2 }],
      [0, { charge: 42, as: pro }, { current: 50, max: 100 }],
      [0, { charge: 1 }, wait(1000)],
      [0, { as: { tier: 'constructor' } }, { current: 0, max: 10 }],
      [0, { as: { ...pro, limits: { a: { maxCharges: 60 } } } }, { current: 10, max: 60 }],
      [300, { as: { tier: 'fast' } }, { current: 3 }],
      [300, { charge: 1, settle: 52, as: pro }, { debt: 2 }],
      [300, { charge: 1 }, wait(2700)],
    ],
  },
  {
    name: 'a slow clock neither mints nor loses charges',
    pools: [bucket, { ...fixed, id: 'b' }],
    moves: [
      [61_000, { charge: { a: 5, b: 5 } }, { current: 5 }],
      [55_000, { charge: { a: 5, b: 5 } }, { current: 0, nextRechargeAt: 62_000 }],
      [55_000, { charge: 1 }, wait(7000)],
      [62_000, {}, { current: 1 }],
      [62_000, { pool: 'b' }, { current: 0 }],
    ],
  },
  {
    name: 'a dry run lets the call through, and charges only what it would have admitted',
    pools: [
      { ...bucket, dryRun: true },
      { ...bucket, id: 'b' },
    ],
    moves: [
      [0, { charge: 9 }, { current: 1 }],
      [0, { charge: { a: 5, b: 5 } }, { current: 1 }],
      [0, { settle: 1, pool: 'b' }, { current: 9 }],
      [0, { charge: { a: 1, b: 10 } }, { ...wait(1000), poolId: 'b' }],
      [0, {}, { current: 1 }],
    ],
  },
  {
    name: 'a fixed window is aligned to the epoch, and a refund never credits a later one',
    pools: [fixed],
    moves: [
      [45_000, { charge: 6 }, { current: 4, rechargeAmount: 10, nextRechargeAt: 60_000, fullAt: 60_000 }],
      [45_000, { charge: 4, settle: 3 }, { current: 1 }],
      [59_999, { charge: 2 }, wait(1)],
      [60_000, { charge: 7 }, { current: 3 }],
      [60_000, { settle: 0, of: 0 }, { current: 3 }],
      [60_000, { settle: 30 }, { current: 0, fullAt: 120_000 }],
      [120_000, { grant: 5 }, { current: 15 }],
      [900_000, { charge: 15 }, { current: 0 }],
    ],
  },
  {
    name: 'a sliding window counts the share of the previous one that is still in view',
    pools: [sliding],
    moves: [
      [10_000, { charge: 8 }, { current: 2, nextRechargeAt: 60_000, fullAt: 120_000 }],
      [10_000, { charge: 4 }, wait(65_000)],
      [78_000, {}, { current: 4.4, fullAt: 120_000 }],
      [78_000, { charge: 4 }, { current: 0.4, fullAt: 180_000 }],
      [78_000, { charge: 1 }, { ...wait(4500), remaining: 0.4 }],
      [82_499, { charge: 1 }, wait(1)],
      [82_500, { charge: 1 }, { current: 0 }],
      [90_000, { settle: 4, of: 0 }, { current: 3 }],
      [180_000, { charge: 3 }, { current: 7 }],
      [180_000, { settle: 0, of: 1 }, { current: 7 }],
    ],
  },
  {
    name: 'windows and token buckets mix in one charge',
    pools: [bucket, { ...fixed, id: 'b' }, { ...sliding, id: 'c' }],
    moves: [
      [0, { charge: { a: 1, b: 6, c: 10 } }, { current: 9 }],
      [0, { charge: { a: 1, b: 6, c: 1 } }, { ...wait(66_000), poolId: 'c' }],
      [0, {}, { current: 9 }],
      [0, { pool: 'b' }, { current: 4 }],
    ],
  },
];
