import { startChild } from '@chargepool/testkit';
import { expect, onTestFinished } from 'vitest';
import { createChargeSystem } from '../src/index.ts';

/** A subject's pool and a global one, too slow to recharge during a test. */
export const budgets = (own, shared) => [
  { id: 'own', maxCharges: own, rechargeInterval: '30d' },
  { id: 'shared', scope: 'global', maxCharges: shared, rechargeInterval: '30d' },
];

/** Starts a process for each store description, and resolves when all are ready to spend. */
export async function startSpenders(stores, options) {
  const children = stores.map(() => startChild(new URL('./spender.ts', import.meta.url)));
  onTestFinished(() => Promise.all(children.map((child) => child.stop())));
  await Promise.all(children.map((child, i) => child.ask({ store: stores[i], ...options })));
  return children;
}

export const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

/** 2,000 charges of 3 meet a budget of 2,500. Then the processes are killed, and the balance is read from outside. */
export async function expectExactBudget(stores, reader) {
  const pools = budgets(10_000, 2500);
  const children = await startSpenders(stores, { pools });
  const books = await Promise.all(children.map((child, seed) => child.ask({ count: 500, costs: [3], seed })));
  await Promise.all(children.map((child) => child.stop()));

  expect(['admitted', 'refused', 'unavailable'].map((name) => sum(books.map((book) => book[name])))).toEqual([
    833, 1167, 0,
  ]);
  const states = await createChargeSystem({ pools, store: reader, timeoutMs: 30_000 }).getAllChargeStates({
    subject: 'user0',
  });
  expect(states.map(({ current }) => current)).toEqual([7501, 1]);
}
