import { MutationCache, QueryCache, QueryClient } from '@tanstack/react-query';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { REFUSAL } from '../test/startApi.ts';
import { chargeRetry, onOutOfCharge } from './index.ts';

beforeEach(() => vi.useFakeTimers({ now: 0 }));
afterEach(() => vi.useRealTimers());

/** When React Query tried a query that always fails with `error`. */
async function attempts(error, options, config) {
  const times = [];
  const client = new QueryClient({ defaultOptions: { queries: chargeRetry(options) }, ...config });
  client
    .fetchQuery({ queryKey: ['q'], queryFn: () => times.push(Date.now()) && Promise.reject({ ...error }) })
    .catch(() => {});
  await vi.runAllTimersAsync();
  return times;
}

test('it waits what the server said, plus a little, and never less', async () => {
  const times = await attempts({ ...REFUSAL, retryAfterMs: 10_000 }, { maxWait: '10s' });
  expect(
    times
      .slice(1)
      .map((time, i) => time - times[i] - 10_000)
      .map((extra) => extra >= 0 && extra <= 250),
  ).toEqual([true, true, true]);
});

test.each([
  [{ ...REFUSAL, retryAfterMs: 10_001 }, { maxWait: '10s' }],
  [{ ...REFUSAL, retryAfterMs: 2 ** 31 }, { maxWait: Infinity }],
  [{ ...REFUSAL, code: 'COST_TOO_HIGH' }, {}],
])('it gives up at once on %j', async (error, options) => {
  expect(await attempts(error, options)).toEqual([0]);
});

test('other errors get the usual three tries in a browser and none on a server, and a bad maxWait throws', async () => {
  expect(await attempts({ message: 'boom' })).toEqual([0]);
  vi.stubGlobal('window', {});
  onTestFinished(() => vi.unstubAllGlobals());
  expect(await attempts({ message: 'boom' })).toEqual([0, 1000, 3000, 7000]);
  expect(() => chargeRetry({ maxWait: 'soon' })).toThrow('maxWait must be');
});

test('onOutOfCharge hears a QueryCache and a MutationCache', async () => {
  const heard = [];
  const onError = onOutOfCharge(({ retryText }) => heard.push(retryText));
  await attempts(REFUSAL, {}, { queryCache: new QueryCache({ onError }) });
  const mutationCache = new MutationCache({ onError });
  const mutation = mutationCache.build(new QueryClient({ mutationCache }), {
    mutationFn: () => Promise.reject({ ...REFUSAL }),
  });
  await mutation.execute().catch(() => {});
  expect(heard).toEqual(['45m', '45m']);
});
