import { ApolloServer } from '@apollo/server';
import { startStandaloneServer } from '@apollo/server/standalone';
import { listen } from '@chargepool/testkit';
import { createYoga } from 'graphql-yoga';
import { onTestFinished } from 'vitest';
import { chargePlugin } from '../src/adapters/apollo/index.ts';
import { useCharge } from '../src/adapters/graphql/index.ts';

/** A schema behind a real socket, on Yoga or Apollo Server. `config` is the server's own. */
export async function serveGraphQL(host, schema, charges, options, plugins = [], config = {}) {
  let url;
  if (host === 'Apollo') {
    const server = new ApolloServer({
      ...{ schema, includeStacktraceInErrorResponses: false, stopOnTerminationSignals: false, ...config },
      plugins: [chargePlugin(charges, options), ...plugins],
    });
    ({ url } = await startStandaloneServer(server, { listen: { host: '127.0.0.1', port: 0 } }));
    onTestFinished(() => server.stop());
  } else {
    const server = await listen(
      createYoga({ schema, plugins: [useCharge(charges, options), ...plugins], logging: false }),
    );
    url = `${server.url}/graphql`;
    onTestFinished(server.stop);
  }
  const post = (body, headers?, signal?) =>
    fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify(body),
      signal,
    });
  async function run(query, variables?) {
    const response = await post({ query, variables });
    return { ...(await response.json()), status: response.status, headers: response.headers };
  }
  return { run, post };
}
