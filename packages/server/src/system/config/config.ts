import { MAX_TIMER_MS } from '@chargepool/wire';
import { MAX_AMOUNT, toThousandths } from '../../ledger/amount.ts';
import { KINDS } from '../../ledger/kinds/kindOf.ts';
import { isBalance, isSlots, type KindName } from '../../ledger/kinds/states.ts';
import type { Limits, Pool, Pools } from '../../ledger/Pool.ts';
import { show } from '../../show.ts';
import { escapeKeyPart } from '../../stores/keys.ts';
import {
  check,
  checkDuration,
  durationField,
  type Fields,
  FUNCTION,
  field,
  isBetween,
  isByName,
  numberField,
  ofType,
  oneOf,
  required,
} from '../../validate.ts';
import { checkLimits } from '../mistakes.ts';
import { Reporter } from '../Reporter.ts';
import type { BalanceConfig, PoolConfig, PoolLimits, SystemConfig } from '../types.ts';
import { checkLockout, limitFields, overrideLimits, resolveLimits } from './limits.ts';

/** A status read touches every pool in one script, and Lua's stack is finite. */
const MAX_POOLS = 1000;
const MAX_ALERTS = 20;

const isName = (name: unknown) =>
  typeof name === 'string' && name.length > 0 && name.length <= 128 && name !== '__proto__';
const hasMethod = (value: unknown, name: string) => typeof Object(value)[name] === 'function';
// A function may have an `apply`, but is no store.
const isStore = (value: unknown) => typeof value === 'object' && hasMethod(value, 'apply');

const configFields: Fields = {
  pools: required(
    field(
      `an array of 1 to ${MAX_POOLS} pools`,
      (pools) => Array.isArray(pools) && isBetween(Object(pools).length, 1, MAX_POOLS),
    ),
  ),
  redis: {
    ...field('a Redis client', (value) =>
      ['eval', 'send', 'customCommand'].some((name) => hasMethod(value, name)),
    ),
    isSecret: true,
  },
  store: field('a store, such as memoryStore()', isStore),
  keyPrefix: field(
    'at most 128 characters of text, with braces only around one hash tag',
    (value: string) =>
      typeof value === 'string' &&
      value.length <= 128 &&
      /^[^{}]*(\{[^{}]+\}[^{}]*)?$/.test(value) &&
      !/\p{Cc}/u.test(value),
  ),
  devBypass: ofType('boolean'),
  clock: FUNCTION,
  timeoutMs: numberField(1, MAX_TIMER_MS),
  onStoreError: field(
    `"deny", "allow" or a store`,
    (value) => value === 'deny' || value === 'allow' || isStore(value),
  ),
  denyCacheMs: numberField(0, 1e15),
  onEvent: FUNCTION,
  onAlert: FUNCTION,
  onAudit: FUNCTION,
  waitUntil: FUNCTION,
  warn: field('a function or false', (value) => value === false || typeof value === 'function'),
};

const poolFields: Fields = {
  ...limitFields,
  id: required(field('1 to 128 characters of text, other than "__proto__"', isName)),
  label: ofType('string'),
  group: ofType('string'),
  scope: oneOf('subject', 'global'),
  algorithm: oneOf(...Object.keys(KINDS)),
  dryRun: ofType('boolean'),
  hidden: ofType('boolean'),
  per: field("a name of up to 128 characters, such as 'team'", isName),
  overflow: ofType('string'),
  journal: durationField(1),
  alertAt: field(
    `up to ${MAX_ALERTS} shares above 0 and at most 1, such as [0.8, 1]`,
    (shares: unknown) =>
      Array.isArray(shares) &&
      shares.length <= MAX_ALERTS &&
      [...shares].every((share) => typeof share === 'number' && share > 0 && share <= 1),
  ),
  alertBelow: field(
    `up to ${MAX_ALERTS} amounts from 0 to ${MAX_AMOUNT}, such as [100, 0]`,
    (amounts: unknown) =>
      Array.isArray(amounts) &&
      amounts.length <= MAX_ALERTS &&
      [...amounts].every((amount) => typeof amount === 'number' && amount >= 0 && amount <= MAX_AMOUNT),
  ),
  tiers: field('limits by tier name', isByName),
};

/** Checks the whole configuration and returns its pools, in order. An error names the pool and the field. */
export function checkConfig(config: SystemConfig): { pools: Pools; reporter: Reporter; prefix: string } {
  check(configFields, config, 'createChargeSystem');
  if (config.redis && config.store) throw new TypeError('createChargeSystem: give redis or store, not both.');
  const reporter = new Reporter(config);
  const [pools, prefix] = [new Map<string, Pool>(), config.keyPrefix ?? 'charge:'];
  for (const [index, given] of config.pools.entries()) {
    const heading = typeof given?.id === 'string' ? `Pool ${show(given.id)}` : `pools[${index}]`;
    check(poolFields, given, heading);
    if (pools.has(given.id)) throw new TypeError(`${heading}: duplicate id.`);
    pools.set(given.id, toPool(given as Given, prefix, heading, reporter));
  }
  for (const { id, overflow } of config.pools as readonly Given[])
    if (overflow !== undefined) linkOverflow(pools, id, overflow);
  return { pools, reporter, prefix };
}

/** A pool's options, once each has been checked by itself. */
type Given = Partial<PoolLimits> &
  Omit<PoolConfig, 'algorithm'> &
  Pick<BalanceConfig, 'alertBelow' | 'journal'> & { algorithm?: KindName };

function toPool(given: Given, prefix: string, heading: string, reporter: Reporter): Pool {
  const { id, label = id, group = '', dryRun = false, hidden = false, per } = given;
  const global = given.scope === 'global';
  if (global && per !== undefined) throw new TypeError(`${heading}: per does not apply to a global pool.`);
  const own = resolveLimits(given.algorithm ?? 'token-bucket', given, heading);
  const [isLeased, isMoney] = [isSlots(own), isBalance(own)];
  checkLimits(reporter, given, heading);
  const alertAt = [...new Set(given.alertAt)].sort((a, b) => a - b);
  if (alertAt.length > 0 && (isMoney || isLeased))
    throw new TypeError(`${heading}: alertAt does not apply to a balance or to concurrency.`);
  const alertBelow = [...new Set(given.alertBelow?.map(toThousandths))].sort((a, b) => b - a);
  if (alertBelow.length > 0 && !isMoney)
    throw new TypeError(`${heading}: alertBelow applies only to a balance. Use alertAt.`);
  if (given.journal !== undefined && !isMoney)
    throw new TypeError(`${heading}: journal applies only to a balance.`);
  const tiersOf = (base: Limits) =>
    new Map(
      Object.entries(given.tiers ?? {}).map(([tier, fields]) => [
        tier,
        overrideLimits(base, fields, `${heading}, tiers.${tier}`),
      ]),
    );
  const limits = isLeased ? own : lastingFor(own, [...tiersOf(own).values()]);
  const tiers = tiersOf(limits);
  for (const each of [limits, ...tiers.values()])
    checkLockout({ global, overflow: given.overflow }, each, heading);
  for (const [tier, fields] of Object.entries(given.tiers ?? {}))
    checkLimits(reporter, fields, `${heading}, tiers.${tier}`);
  // A team and a user with the same id must not meet if `per` changes.
  const name = escapeKeyPart(id) + (per === undefined ? '' : `%per:${escapeKeyPart(per)}`);
  return {
    id,
    prefix,
    name,
    keyPattern: `${prefix}{}:${name}`,
    last: undefined,
    dryRun,
    heading,
    label,
    group,
    global,
    per,
    hidden,
    overflow: undefined,
    debtorIds: [],
    alertAt,
    alertBelow,
    journalMs: given.journal === undefined ? undefined : checkDuration('journal', given.journal, heading),
    limits,
    tiers,
  };
}

/** Spending must be kept for as long as any tier needs it. */
function lastingFor(own: Limits, tiers: Limits[]): Limits {
  const msEach = ({ interval, rechargeAmount }: Limits) => interval / (rechargeAmount || 1);
  const { interval, rechargeAmount } = tiers.reduce((a, b) => (msEach(b) > msEach(a) ? b : a), own);
  if (own.calendar) return Object.assign(own, { interval });
  return tiers.every((tier) => msEach(tier) === msEach(own))
    ? own
    : Object.assign(own, { slowest: { interval, rechargeAmount } });
}

function linkOverflow(pools: Map<string, Pool>, id: string, balanceId: string): void {
  const [pool, balance] = [pools.get(id)!, pools.get(balanceId)];
  const heading = `${pool.heading}: overflow`;
  if (balance === undefined || !isBalance(balance.limits))
    throw new TypeError(`${heading} must name a pool with algorithm: 'balance', not ${show(balanceId)}.`);
  if (isBalance(pool.limits) || isSlots(pool.limits))
    throw new TypeError(`${heading} does not apply to a balance or to concurrency.`);
  if (pool.dryRun || balance.dryRun) throw new TypeError(`${heading} cannot be used with dryRun.`);
  const hasSamePayer = pool.per === balance.per && pool.global === balance.global;
  Object.assign(pool, { overflow: { balanceId, hasSamePayer } });
  if (hasSamePayer) Object.assign(balance, { debtorIds: [...balance.debtorIds, id] });
}
