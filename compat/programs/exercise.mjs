import assert from 'node:assert/strict';
import { getChargeError } from '@chargepool/client';
import { chargeLink } from '@chargepool/client/trpc';
import { createTRPCClient, httpLink } from '@trpc/client';

/** Spends from `app.mjs` through tRPC and GraphQL, with concurrent requests, and checks every answer. */
export async function exercise(fetch, origin) {
  const user = crypto.randomUUID();
  const post = (query, variables, headers) =>
    fetch(`${origin}/graphql`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', user, ...headers },
      body: JSON.stringify({ query, variables }),
    });
  const pets = 'query ($n: Int) { pets(first: $n) { ... on Cat { name } } }';

  const { data, extensions } = await (await post(pets, { n: 5 })).json();
  assert.deepEqual(
    [data, extensions.cost.requestedQueryCost, extensions.cost.actualQueryCost],
    [{ pets: [{ name: 'Tom' }] }, 15, 1],
  );
  assert.equal((await (await post(pets)).json()).extensions.cost.requestedQueryCost, 6);

  let heard = 0;
  const links = [
    chargeLink({ onOutOfCharge: () => heard++ }),
    httpLink({ url: `${origin}/trpc`, fetch, headers: { user } }),
  ];
  const trpc = createTRPCClient({ links });
  const results = await Promise.all(
    Array.from({ length: 50 }, () =>
      trpc.ask.mutate().catch((error) => getChargeError(error)?.code ?? error),
    ),
  );
  assert.deepEqual(
    [results.sort(), heard],
    [[...Array(32).fill('OUT_OF_CHARGE'), ...Array(18).fill('answer')], 32],
  );

  const refused = await post(pets);
  assert.deepEqual(
    [refused.status, refused.headers.has('retry-after'), getChargeError(await refused.json()).cost],
    [429, true, 6],
  );
  assert.equal(
    (await (await post('{ chargeStatus { pools { current } } }')).json()).data.chargeStatus.pools[0].current,
    0,
  );

  const events = await post('subscription { tick }', {}, { accept: 'text/event-stream', user: `${user}-2` });
  assert.deepEqual((await events.text()).match(/"tick":\d|OUT_OF_CHARGE/g), ['"tick":0', 'OUT_OF_CHARGE']);
}
