const CALLS = 120;
const VISITORS = 24;
const PROCEDURES: [name: string, input?: string][] = [
  ['countWords', 'A few words to count'],
  ['drawMaze', 'small'],
  ['tellFortune'],
];

/** Calls the demo's own API as many visitors would, a few of them far more than the rest. */
export async function sendBurst(port: number): Promise<{ served: number; refused: number }> {
  const statuses = await Promise.all(
    Array.from({ length: CALLS }, async (_, i) => {
      const visitor = Math.floor(Math.random() ** 3 * VISITORS);
      const headers = {
        'content-type': 'application/json',
        'x-demo-user': `${visitor % 5 === 1 ? 'pro' : 'guest'}-${visitor}`,
      };
      const [name, input] = PROCEDURES[i % 4] ?? [];
      const [path, body] = name
        ? [`trpc/${name}`, input ?? null]
        : ['graphql', { query: '{ primes(first: 12) { binary } }' }];
      const response = await fetch(`http://127.0.0.1:${port}/${path}`, {
        method: 'POST',
        headers,
        body: JSON.stringify(body),
      });
      await response.arrayBuffer();
      return response.status;
    }),
  );
  const served = statuses.filter((status) => status === 200).length;
  return { served, refused: CALLS - served };
}
