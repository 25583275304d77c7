import type { BalanceConfig, PoolConfig, PoolLimits } from '../system/types.ts';
import type { Move, Timeline } from './timelines.ts';

// They start at midnight UTC on Tuesday, 1 January 2030. `all` is what each pool has left, negative in debt.

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const daily: PoolConfig = { id: 'a', algorithm: 'calendar', period: 'day', maxCharges: 10 };
const credits: BalanceConfig = { id: 'credits', algorithm: 'balance' };
const slots: PoolConfig = { id: 'slots', algorithm: 'concurrency', maxCharges: 2, lease: '10s' };
const bucket: PoolConfig = { id: 'a', maxCharges: 10, rechargeInterval: 1000 };
const under = (limits: Partial<PoolLimits>) => ({ limits: { a: limits } });
const tokyo = under({ timeZone: 'Asia/Tokyo' });
const team = (name: string, subject = 'ann') => ({ subject, subjects: { team: name } });
const key = (idempotencyKey: string, more?: object) => ({ idempotencyKey, ...more });
const wait = (retryAfterMs: number) => ({ code: 'OUT_OF_CHARGE', retryAfterMs });
const never = (reason?: string) => ({ code: 'COST_TOO_HIGH', reason });

export const planTimelines: Timeline[] = [
  {
    name: "a calendar resets at the caller's midnight, and a change of settings never brings that forward",
    pools: [daily],
    moves: [
      [
        HOUR,
        { charge: 10, as: tokyo },
        { current: 0, fullAt: 15 * HOUR, rechargeIntervalMs: DAY, rechargeAmount: 10 },
      ],
      [14 * HOUR, { charge: 1, as: under({ timeZone: 'Pacific/Auckland' }) }, wait(HOUR)],
      [15 * HOUR, { charge: 1 }, wait(9 * HOUR)],
      [15 * HOUR, { charge: 1, as: under({ anchor: 14 * HOUR }) }, wait(23 * HOUR)],
      [15 * HOUR, { charge: 4, as: tokyo }, { current: 6, fullAt: 39 * HOUR }],
      [40 * HOUR, { as: under({ period: 'week' }) }, { current: 6, fullAt: 6 * DAY }],
      [40 * HOUR, { topOff: true, as: under({ period: 'week' }) }, { current: 10, fullAt: null }],
    ],
  },
  {
    name: 'a charge that was refunded in full leaves the next one to choose the period',
    pools: [daily],
    moves: [
      [HOUR, { charge: 3, settle: 0 }, { current: 10 }],
      [HOUR, { charge: 10, as: under({ anchor: 14 * HOUR }) }, { current: 0, fullAt: 14 * HOUR }],
      [14 * HOUR, { as: under({ anchor: 14 * HOUR }) }, { current: 10 }],
    ],
  },
  {
    name: 'a month from the 31st ends with a shorter month, whose debt and refunds end with it',
    pools: [
      { id: 'a', algorithm: 'calendar', maxCharges: 10, period: 'month', anchor: Date.UTC(2029, 7, 31, 12) },
    ],
    moves: [
      [31 * DAY, { charge: 5 }, { fullAt: 58.5 * DAY }],
      [31 * DAY, { charge: 5, settle: 8 }, { current: 0, debt: 3 }],
      [58.5 * DAY, { charge: 2 }, { current: 8, debt: undefined, fullAt: 89.5 * DAY }],
      [58.5 * DAY, { settle: 0, of: 0 }, { current: 8 }],
    ],
  },
  {
    name: 'a balance starts empty, never expires, and keeps its debt until it is paid or topped off',
    pools: [{ ...credits, id: 'a' }],
    moves: [
      [0, { charge: 1 }, { ...never('no-credit'), max: 0 }],
      [0, { grant: 20 }, { current: 20, max: 20, fullAt: null }],
      [900 * DAY, { charge: 21 }, { ...never('no-credit'), max: 20 }],
      [900 * DAY, { charge: 20, settle: 5 }, { current: 15 }],
      [900 * DAY, { topOff: true }, { current: 15 }],
      [900 * DAY, { charge: 15, settle: 19 }, { current: 0, debt: 4 }],
      [2000 * DAY, { grant: 1 }, { debt: 3 }],
      [2000 * DAY, { topOff: true }, { current: 0, debt: undefined }],
    ],
  },
  ...[undefined, 'team'].map(
    (per): Timeline => ({
      name: `overflow takes the rest from ${per ? "a team's" : 'the'} balance, which a refund reaches first`,
      pools: [
        { ...daily, overflow: 'credits' },
        { ...credits, ...(per && { per }) },
      ],
      moves: [
        [0, { grant: 6, pool: 'credits' }, { all: '10 6' }],
        [0, { charge: 8 }, { all: '2 6', overflow: 'credits' }],
        [0, { charge: 9 }, { ...wait(DAY), poolId: 'a' }],
        [0, { charge: 17 }, { ...never('no-credit'), poolId: 'a' }],
        [0, { charge: { a: 5, credits: 4 } }, { ...wait(DAY), poolId: 'a' }],
        [0, { charge: 6, settle: 3 }, { all: '0 5' }],
        [0, { settle: 0, of: 0 }, { all: per ? '8 5' : '7 6' }],
        [0, { charge: 12 }, { all: '0 1' }],
        [DAY, { settle: 0 }, { all: per ? '10 5' : '10 6' }],
        [DAY, { charge: 1, settle: per ? 18 : 19 }, { all: per ? '0 -3' : '-3 0' }],
        [DAY, { grant: 4, pool: 'credits' }, { all: per ? '0 1' : '-3 4' }],
        [DAY, { charge: 2 }, wait(DAY)],
        [DAY, { charge: 1 }, { all: '0 0' }],
      ].map(([time, move, expected]) => [
        time,
        { ...(move as Move), as: team('acme') },
        expected,
      ]) as Timeline['moves'],
    }),
  ),
  {
    name: "a charge takes from a user's pool and the team's, all or none",
    pools: [bucket, { ...daily, id: 'spend', per: 'team' }],
    moves: [
      [0, { charge: { a: 6, spend: 6 }, as: team('acme') }, { all: '4 4' }],
      [0, { charge: { a: 6, spend: 6 }, as: team('acme', 'bob') }, { ...wait(DAY), poolId: 'spend' }],
      [0, { as: team('acme', 'bob') }, { all: '10 4' }],
      [0, { as: team('other') }, { all: '4 10' }],
      [0, { settle: { spend: 1 }, as: team('acme') }, { all: '4 9' }],
    ],
  },
  {
    name: 'a plan may be unlimited, or lack the feature',
    pools: [{ ...bucket, tiers: { max: { maxCharges: Infinity }, none: { maxCharges: 0 } } }],
    moves: [
      [0, { charge: 4 }, { current: 6 }],
      [
        0,
        { charge: 1e15, settle: 2e15, as: { tier: 'max' } },
        { unlimited: true, current: 1e12, fullAt: null },
      ],
      [0, { charge: 1, as: { tier: 'none' } }, never('not-included')],
      [0, { charge: 0, as: { tier: 'none' } }, { current: 0, max: 0, fullAt: null, debt: undefined }],
      [0, {}, { current: 6 }],
    ],
  },
  {
    name: 'slots are held until released, settled or lapsed, and a late release frees no others',
    pools: [bucket, slots],
    moves: [
      [0, { charge: { a: 1, slots: 1 } }, { all: '9 1' }],
      [0, { charge: { a: 1, slots: 1 } }, { all: '8 0' }],
      [0, { charge: { a: 1, slots: 1 } }, { ...wait(1000), reason: 'busy' }],
      [0, { charge: { slots: 3 } }, never()],
      [0, { release: true }, { all: '8 1' }],
      [0, { release: true }, { all: '8 1' }],
      [0, { settle: 5 }, { all: '4 1' }],
      [0, { charge: { slots: 1 } }, { all: '4 0' }],
      [9999, { renew: true }, { all: '10 0' }],
      [20_000, { charge: { slots: 1 } }, { all: '10 0' }],
      [20_000, { release: true, renew: true, of: 0 }, { all: '10 0' }],
      [20_000, { settle: 7, of: 2 }, { all: '10 1' }],
      [40_000, {}, { all: '10 2' }],
    ],
  },
  {
    name: 'a key makes a charge count once, and settles it once from anywhere',
    pools: [{ ...daily, overflow: 'credits' }, credits, slots],
    moves: [
      [0, { charge: 12, as: key('job') }, never('no-credit')],
      [0, { grant: 5, pool: 'credits', as: key('paid') }, { all: '10 5 2' }],
      [0, { charge: { a: 12, slots: 1 }, as: key('job') }, { all: '0 3 1', replayed: false }],
      [0, { charge: { slots: 1, a: 12 }, as: key('job') }, { all: '0 3 0', replayed: true }],
      [0, { release: true }, { all: '0 3 1' }],
      [0, { charge: { a: 11, slots: 1 }, as: key('job') }, { threw: true }],
      [0, { byKey: 'job', settle: 0, as: { subject: 'another' } }, { settled: 'unknown' }],
      [0, { byKey: 'paid', settle: 0 }, { settled: 'unknown' }],
      [0, { byKey: 'job', settle: { a: 9 } }, { settled: 'settled', all: '1 5 2' }],
      [0, { byKey: 'job', settle: 0 }, { settled: 'already-settled' }],
      [0, { settle: 0, of: 0 }, { all: '1 5 2' }],
      [0, { charge: 1, as: key('{$|; 😀', { remember: '1h' }) }, { all: '0 5 2' }],
      [0, { charge: 1, settle: 2, as: key('{$|; 😀') }, { all: '0 4 2', replayed: true }],
      [HOUR, { charge: 1, as: key('{$|; 😀') }, { all: '0 3 2', replayed: false }],
      [DAY, { byKey: 'job', settle: 0 }, { settled: 'unknown' }],
      [35 * DAY - 1, { grant: 5, pool: 'credits', as: key('paid') }, { all: '10 3 2' }],
      [35 * DAY - 1, { grant: 6, pool: 'credits', as: key('paid') }, { threw: true }],
      [35 * DAY, { grant: 5, pool: 'credits', as: key('paid') }, { all: '10 8 2' }],
    ],
  },
  {
    name: "a worker that knows only the subject settles under the caller's limits",
    pools: [
      { ...daily, overflow: 'credits', tiers: { pro: { maxCharges: 100 }, trial: { maxCharges: 2 } } },
      credits,
    ],
    moves: [
      [0, { grant: 5, pool: 'credits' }, { all: '10 5' }],
      [0, { charge: 60, as: key('short', { tier: 'pro' }) }, { all: '40 5' }],
      [0, { charge: 20, as: key('long', under({ maxCharges: 100 })) }, { all: '20 5' }],
      [0, { byKey: 'short', settle: 55 }, { settled: 'settled' }],
      [0, { byKey: 'long', settle: 30 }, { settled: 'settled' }],
      [0, { as: { tier: 'pro' } }, { all: '15 5' }],
      [DAY, { charge: 1, as: key('small', { tier: 'trial' }) }, { all: '1 5' }],
      [DAY, { byKey: 'small', settle: 9 }, { settled: 'settled' }],
      [DAY, { as: { tier: 'trial' } }, { all: '-2 0' }],
      [2 * DAY, { topOff: true }, { all: '10 0' }],
      [2 * DAY, { charge: 1, as: key('early', under({ anchor: new Date(6 * HOUR) })) }, { all: '9 0' }],
      [2 * DAY, { byKey: 'early', settle: 3 }, { settled: 'settled' }],
      [2 * DAY, { as: under({ anchor: 6 * HOUR }) }, { all: '7 0', fullAt: 2 * DAY + 6 * HOUR }],
      [3 * DAY, { charge: 50, as: key('free', under({ maxCharges: Infinity })) }, {}],
      [3 * DAY, { byKey: 'free', settle: 70 }, { settled: 'settled', all: '10 0' }],
      // After an upgrade, the tier that the worker gives comes first.
      [3 * DAY, { charge: 2, as: key('old', { tier: 'trial' }) }, {}],
      [3 * DAY, { charge: 60, as: { tier: 'pro' } }, { all: '38 0' }],
      [3 * DAY, { byKey: 'old', settle: 1, as: { tier: 'pro' } }, { all: '39 0' }],
    ],
  },
  {
    name: "a settlement under a lower tier forgives nothing of a calendar's spending",
    pools: [{ ...daily, tiers: { pro: { maxCharges: 100 } } }],
    moves: [
      [0, { charge: 3 }, { all: '7' }],
      [0, { charge: 3 }, { all: '4' }],
      [0, { charge: 3 }, { all: '1' }],
      [0, { charge: 71, as: { tier: 'pro' } }, { all: '20' }],
      [0, { settle: 2, of: 0, as: { tier: 'pro' } }, { all: '21' }],
      [0, {}, { all: '0' }],
      [0, { settle: 7, of: 1, as: { tier: 'pro' } }, { all: '17' }],
      [0, {}, { all: '-4' }],
      [DAY, { settle: 15, of: 2 }, { all: '-2' }],
      [DAY, { as: { tier: 'pro' } }, { all: '88' }],
    ],
  },
  {
    name: 'an override beats the tier, leaves spending as it is, and ends',
    pools: [
      { ...bucket, rechargeInterval: DAY, overflow: 'credits', tiers: { max: { maxCharges: Infinity } } },
      credits,
    ],
    moves: [
      [0, { charge: 8 }, { current: 2 }],
      [0, { override: { maxCharges: 0 } }, { current: 0, max: 0 }],
      [0, { grant: 1, pool: 'credits' }, { all: '0 1' }],
      [0, { charge: 1, as: { tier: 'max' } }, never('blocked')],
      [0, { override: { maxCharges: 3 }, settle: 7 }, { current: 0 }],
      [0, { override: null }, { current: 3, override: undefined }],
      [0, { override: { maxCharges: 0, until: HOUR } }, { current: 0 }],
      [1, { charge: 1 }, { ...wait(HOUR - 1), reason: 'blocked' }],
      [HOUR, { override: { maxCharges: 100, until: 2 * HOUR } }, { current: 93, max: 100 }],
      [HOUR, { charge: 50, as: under({ maxCharges: 1 }) }, { current: 43 }],
      [HOUR, { topOff: true }, { current: 100 }],
      [HOUR, { charge: 50 }, { current: 50 }],
      [2 * HOUR, {}, { current: 0, max: 10, debt: undefined }],
    ],
  },
];
