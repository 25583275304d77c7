import { createTRPCClient, httpBatchLink } from '@trpc/client';
import { expect, test, vi } from 'vitest';
import { startApi } from '../../test/startApi.ts';
import { chargeLink } from './index.ts';

async function setUp(interval, options) {
  const api = await startApi(interval);
  await api.spend();
  const heard = [];
  const link = chargeLink({
    onRefused: ({ code }, { op, willRetry }) => heard.push([code, op.path, willRetry]),
    onOutOfCharge: ({ retryText }) => heard.push(retryText),
    ...options,
  });
  return {
    ...api,
    heard,
    client: createTRPCClient({ links: [link, httpBatchLink({ url: `${api.url}/trpc` })] }),
  };
}

test('by default it reports refusals and passes them on, and leaves other errors alone', async () => {
  const { client, heard } = await setUp(10);
  await expect(client.ask.mutate()).rejects.toThrow('Out of charge');
  await expect(client.missing.query()).rejects.toThrow('No procedure');
  expect(heard).toEqual([['OUT_OF_CHARGE', 'ask', false], '1s']);
});

test('with maxWait it tries again, a limited number of times, and only where that can help', async () => {
  const { client, heard, clock } = await setUp(10, { maxWait: '1s', retries: 2 });
  await expect(client.ask.mutate()).rejects.toThrow('Out of charge');
  await expect(client.huge.query()).rejects.toThrow('This costs 4');
  expect(heard.map((entry) => entry[2])).toEqual([true, true, false, undefined, false]);

  heard.push = () => clock.advance(10);
  expect(await client.ask.mutate()).toBe('answer');
});

test('an abort cancels the wait', async () => {
  const { client, heard, requests } = await setUp('45m', { maxWait: '1h' });
  const controller = new AbortController();
  const call = client.ask.mutate(undefined, { signal: controller.signal });
  await expect.poll(() => heard).toEqual([['OUT_OF_CHARGE', 'ask', true]]);
  controller.abort();
  await expect(call).rejects.toThrow(/abort/i);
  expect(requests).toHaveLength(1);
});

test('a listener that throws does not hang the call', async () => {
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
  const { client } = await setUp(10, { onRefused: () => JSON.parse('{') });
  await expect(client.ask.mutate()).rejects.toThrow('Out of charge');
  expect(logged).toHaveBeenCalledOnce();
  logged.mockRestore();
});
