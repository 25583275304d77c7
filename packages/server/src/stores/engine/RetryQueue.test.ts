import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { RetryQueue } from './RetryQueue.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const fail = () => Promise.reject(new Error('down'));

test('a task that finds no room is given up at once, and the others after five minutes', async () => {
  const queue = new RetryQueue(0);
  const givenUp = vi.fn();
  for (let i = 0; i <= 100_000; i++) void queue.retry(fail).then(givenUp);
  await vi.advanceTimersByTimeAsync(299_000);
  expect(givenUp).toHaveBeenCalledTimes(1);
  await vi.advanceTimersByTimeAsync(6000);
  expect([givenUp.mock.calls.length, vi.getTimerCount()]).toEqual([100_001, 0]);
});

test.each([fail, () => new Promise(() => {})])('a dead node does not hold up another (%#)', async (dead) => {
  const queue = new RetryQueue(0);
  for (let i = 0; i < 500; i++) void queue.retry(dead);
  await vi.advanceTimersByTimeAsync(60_000);
  const landed = vi.fn();
  void queue.retry(async () => true).then(landed);
  await vi.advanceTimersByTimeAsync(2000);
  expect(landed).toHaveBeenCalledWith(true);
});

test('a store that is back gets 32 at once at most', async () => {
  const queue = new RetryQueue(0);
  let [running, most, ended] = [0, 0, 0];
  async function attempt() {
    most = Math.max(most, ++running);
    await new Promise((resolve) => setTimeout(resolve, 5));
    running--;
    ended++;
  }
  for (let i = 0; i < 1000; i++) void queue.retry(attempt);
  await vi.advanceTimersByTimeAsync(1000);
  expect([ended, most, vi.getTimerCount()]).toEqual([1000, 32, 0]);
});
