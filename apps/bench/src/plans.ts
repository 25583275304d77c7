import { type Caller, createChargeSystem, type SystemConfig } from '@chargepool/server';
import type { Redis } from 'ioredis';
import type { RateLimiterAbstract } from 'rate-limiter-flexible';
import { bareCounters, type Change } from './bareCounters.ts';
import { type Load, pick } from './limiters.ts';
import { type Contender, closedLoop } from './measure.ts';

const ZONES = Intl.supportedValuesOf('timeZone');
const DAY = 86_400_000;
const THREE_YEARS = 1096 * DAY;
const SINCE = Date.UTC(2023, 0, 1);

export type CallerOf = (subject: string) => Caller & { idempotencyKey?: string; hold?: '15m' };

/** Every subject has a time zone and a billing date of its own, within three years. */
export const ownCalendars: CallerOf = (subject) => {
  const number = Number(subject.slice('user'.length));
  const timeZone = ZONES[number % ZONES.length]!;
  return {
    subject,
    limits: {
      messages: { timeZone },
      spend: { timeZone, anchor: SINCE + ((number * 6_100_001) % THREE_YEARS) },
    },
  };
};

let keys = 0;
export const keyed: CallerOf = (subject) => ({ subject, idempotencyKey: `job${keys++}` });

/** As `meterTokens` reserves. */
export const held: CallerOf = (subject) => ({ subject, hold: '15m' });

export interface Plan {
  callerOf?: CallerOf;
  /** The month is spent, so credits pay, and keep a journal. */
  isOnCredits?: boolean;
  /** How many systems take a subject's jobs in turn. With two, none has cached what a charge will find. */
  servers?: number;
  create?: typeof createChargeSystem;
}

/** Charges two calendars, one with credits behind it, and settles both. */
export async function ourPlan(
  options: Omit<SystemConfig, 'pools'>,
  load: Load,
  { callerOf = (subject) => ({ subject }), isOnCredits, servers = 1, create = createChargeSystem }: Plan = {},
): Promise<Contender> {
  const systems = Array.from({ length: servers }, () =>
    create({
      ...options,
      timeoutMs: 10_000,
      pools: [
        { id: 'messages', algorithm: 'calendar', period: 'day', maxCharges: 1e9 },
        {
          id: 'spend',
          algorithm: 'calendar',
          period: 'month',
          maxCharges: isOnCredits ? 1 : 1e9,
          overflow: 'credits',
        },
        { id: 'credits', algorithm: 'balance', ...(isOnCredits && { journal: '400d' }) },
      ],
    }),
  );
  if (isOnCredits)
    await Promise.all(load.subjects.map((subject) => systems[0]!.grantCharge('credits', 1e8, { subject })));
  const payer = isOnCredits ? 2 : 1;
  return looping(load, async (subject, turn) => {
    const paid = await systems[turn % servers]!.consumeCharge({ messages: 2, spend: 400 }, callerOf(subject));
    if (!paid.ok) return false;
    const reserved = paid.pools[payer]!.current;
    await paid.settle({ messages: 1, spend: 130 });
    return paid.pools[payer]!.current > reserved;
  });
}

/** The peer does less: it has two plain counters, and no credits, calendars or settlement that counts once. */
export function theirPlan(
  limiterFor: (name: 'messages' | 'spend') => RateLimiterAbstract,
  load: Load,
): Contender {
  const [messages, spend] = [limiterFor('messages'), limiterFor('spend')];
  return looping(load, async (subject) => {
    const [, reserved] = await Promise.all([messages.consume(subject, 2), spend.consume(subject, 400)]);
    const [, settled] = await Promise.all([messages.reward(subject, 1), spend.reward(subject, 270)]);
    return settled.remainingPoints > reserved.remainingPoints;
  });
}

/** The least that such a job can do: it reads and writes as many values as ours, in two trips, and asks `Intl` once for each zone. */
export function barePlan(redis: Redis, load: Load, { callerOf, isOnCredits }: Plan = {}): Contender {
  const count = bareCounters(redis);
  const hours = new Map<string, number>();
  function restOfDay(timeZone: string | null | undefined): number {
    if (!timeZone) return DAY;
    if (!hours.has(timeZone)) {
      const format = new Intl.DateTimeFormat('en-US', { timeZone, hourCycle: 'h23', hour: 'numeric' });
      hours.set(timeZone, Number(format.format()));
    }
    return DAY - hours.get(timeZone)! * 3_600_000;
  }
  function step(
    caller: ReturnType<CallerOf>,
    job: string,
    messages: number,
    spend: number,
  ): Promise<number[]> {
    const { subject, hold, idempotencyKey, limits } = caller;
    const isCharge = spend > 0;
    const row = hold ? `${isCharge ? '+' : '-'}${job}` : '';
    const changes: Change[] = [
      {
        key: `bare:${subject}:messages`,
        amount: messages,
        lasts: restOfDay(limits?.messages?.timeZone),
        row,
      },
      { key: `bare:${subject}:spend`, amount: spend, lasts: 31 * DAY, row },
      { key: `bare:${subject}:credits`, amount: isOnCredits ? spend : 0, lasts: 400 * DAY, row: '' },
    ];
    if (idempotencyKey)
      changes.push({ key: `bare:${subject}:${idempotencyKey}`, amount: 1, lasts: DAY, row: `+${job}` });
    if (isOnCredits && !isCharge)
      changes.push({ key: `bare:${subject}:journal`, amount: 0, lasts: 0, row: `>${job}` });
    return count(changes);
  }
  let jobs = 0;
  return looping(load, async (subject) => {
    const [caller, job] = [callerOf?.(subject) ?? { subject }, `${jobs++},400,${Date.now()};`];
    const [, reserved] = await step(caller, job, 2, 400);
    const [, settled] = await step(caller, job, -1, -270);
    return settled! < reserved!;
  });
}

/** Each round goes on where the last one stopped. `turn` counts the jobs that the subject has had. */
function looping(load: Load, job: (subject: string, turn: number) => Promise<boolean>): Contender {
  let next = 0;
  return () =>
    closedLoop(load, () => job(pick(load, next), Math.floor(next++ / load.subjects.length)), Boolean);
}
