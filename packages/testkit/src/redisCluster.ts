import { freePort } from './listen.ts';
import { until } from './processes.ts';
import { type RedisServer, startRedis } from './redis.ts';

export interface RedisCluster {
  /** Three primaries, then a replica of the first. */
  nodes: RedisServer[];
  /** Moves a slot to the next primary, key by key. `midway` runs while the slot is split between the two. */
  moveSlot(slot: number, midway?: () => Promise<unknown>): Promise<void>;
  /** Crashes the first primary, once its replica has caught up, and waits for the cluster to promote the replica. */
  failOver(): Promise<void>;
  stop(): Promise<void>;
}

const SLOT_RANGES = [
  [0, 5460],
  [5461, 10_922],
  [10_923, 16_383],
] as const;

export async function startRedisCluster(): Promise<RedisCluster> {
  const nodes: RedisServer[] = [];
  const busPorts: number[] = [];
  for (let i = 0; i < 4; i++) {
    busPorts.push(await freePort());
    const flags = `--cluster-enabled yes --cluster-port ${busPorts[i]} --cluster-node-timeout 1500 --repl-diskless-sync-delay 0`;
    nodes.push(await startRedis(flags.split(' ')));
  }
  const command = (node: number, ...args: (string | number)[]) => nodes[node]!.admin.call('CLUSTER', ...args);
  const ids = await Promise.all(nodes.map((_, i) => command(i, 'MYID') as Promise<string>));
  const isHealthy = async (node: number) => `${await command(node, 'INFO')}`.includes('cluster_state:ok');
  const all = async (indexes: number[], check: (node: number) => Promise<boolean>) =>
    (await Promise.all(indexes.map(check))).every(Boolean);

  for (const [i, range] of SLOT_RANGES.entries()) await command(i, 'ADDSLOTSRANGE', ...range);
  for (let i = 0; i < 4; i++) await command(i, 'SET-CONFIG-EPOCH', i + 1);
  for (let i = 1; i < 4; i++) await command(i, 'MEET', '127.0.0.1', nodes[0]!.port, busPorts[0]!);
  await until('the replica to join', () => command(3, 'REPLICATE', ids[0]!));
  await until('the cluster to form', () =>
    all([0, 1, 2, 3], async (i) => (await isHealthy(i)) && `${await command(i, 'NODES')}`.includes('slave')),
  );
  const owners = new Map<number, number>();

  return {
    nodes,
    async moveSlot(slot, midway) {
      const from = owners.get(slot) ?? SLOT_RANGES.findIndex(([, last]) => slot <= last);
      const to = (from + 1) % 3;
      await command(to, 'SETSLOT', slot, 'IMPORTING', ids[from]!);
      await command(from, 'SETSLOT', slot, 'MIGRATING', ids[to]!);
      for (let pause = midway; ; pause = undefined) {
        const [key] = (await command(from, 'GETKEYSINSLOT', slot, 1)) as string[];
        if (key === undefined) break;
        await nodes[from]!.admin.call('MIGRATE', '127.0.0.1', nodes[to]!.port, key, 0, 5000);
        await pause?.();
      }
      for (const node of [to, from, 3 - to - from]) await command(node, 'SETSLOT', slot, 'NODE', ids[to]!);
      owners.set(slot, to);
    },
    async failOver() {
      await nodes[0]!.admin.publish('sync', '');
      await until('the replica to catch up', async () => {
        const info = await nodes[0]!.admin.info('replication');
        return /state=online,offset=(\d+)/.exec(info)?.[1] === /master_repl_offset:(\d+)/.exec(info)![1];
      });
      await nodes[0]!.crash();
      await until(
        'the promotion',
        async () => `${await nodes[3]!.admin.role()}`.startsWith('master') && all([1, 2, 3], isHealthy),
      );
    },
    async stop() {
      await Promise.all(nodes.map((node) => node.stop()));
    },
  };
}
