/** A client of @upstash/redis, ioredis, iovalkey, node-redis, valkey-glide or Bun, or any object with `eval(script, keys, args)`. */
export type ChargeRedis =
  | { eval(script: string, keys: string[], args: string[]): unknown }
  // The drivers' own signatures differ. With no call signature here, a hand-written `eval` still gets the one above.
  | { eval: CallableFunction }
  | { customCommand: CallableFunction }
  | { send: CallableFunction; bufferedAmount: number };

type Command = (scriptOrSha: string, keys: string[], args: string[]) => Promise<unknown>;

/** The two commands that the store needs, in one calling convention. */
export interface Driver {
  readonly eval: Command;
  readonly evalSha: Command | undefined;
  readonly isCluster: boolean;
  /** What the client itself puts before every key. It decides the slot too. */
  readonly keyPrefix: string;
  /** A way to send commands to each primary of a Cluster, where the client has one. */
  readonly primaries?: () => ((...command: string[]) => Promise<unknown>)[];
}

type Method = (...args: unknown[]) => Promise<unknown>;

type Corkable = Partial<Record<'cork' | 'uncork', () => void>>;

type AnyClient = Record<'eval' | 'evalsha' | 'evalSha' | 'send' | 'customCommand', Method> & {
  defineCommand?: unknown;
  createScript?: unknown;
  getSlotMaster?: unknown;
  isCluster?: boolean;
  options?: { keyPrefix?: unknown; legacyMode?: boolean; enableAutoPipelining?: boolean };
  _options?: { keyPrefix?: unknown };
  pipeline(commands: unknown[][]): { exec(): Promise<[Error | null, unknown][]> };
  nodes(role: 'master'): { call: Method; stream?: Corkable }[];
  masters: unknown[];
  nodeClient(node: unknown): Promise<{ sendCommand: Method }>;
};

/** Recognises a client by its methods, so that no driver is ever imported. */
export function driverFor(redis: ChargeRedis): Driver {
  const client = redis as AnyClient;
  const name = `${Object(client).constructor.name}`;
  refuseUnusable(Object(client), name);
  const isGlide = typeof client.customCommand === 'function';
  if (isGlide || (typeof client.send === 'function' && 'bufferedAmount' in client)) {
    const command =
      (word: string): Command =>
      (script, keys, args) => {
        const rest = [script, `${keys.length}`, ...keys, ...args];
        return isGlide ? client.customCommand([word, ...rest]) : client.send(word, rest);
      };
    return {
      eval: command('EVAL'),
      evalSha: command('EVALSHA'),
      isCluster: name.includes('Cluster'),
      keyPrefix: '',
    };
  }
  if (typeof client.eval !== 'function') {
    throw new TypeError('redisStore needs a Redis client, or an object with eval(script, keys, args).');
  }
  const prefix = (client.options ?? client._options)?.keyPrefix;
  const keyPrefix = typeof prefix === 'string' ? prefix : '';

  const isIoredis = typeof client.defineCommand === 'function';
  if (isIoredis) {
    const isCluster = client.isCluster === true;
    // Some releases of ioredis choose the automatic pipeline of a script by its digest, and so mix nodes in one.
    const ownPipeline = isCluster && client.options?.enableAutoPipelining;
    const gather = isCluster ? gatherer(client) : undefined;
    const command = (word: 'eval' | 'evalsha'): Command =>
      ownPipeline
        ? async (script, keys, args) => {
            const [error, reply] = (
              await client.pipeline([[word, script, keys.length, ...keys, ...args]]).exec()
            )[0]!;
            if (error) throw error;
            return reply;
          }
        : (script, keys, args) => {
            gather?.();
            return client[word](script, keys.length, ...keys, ...args);
          };
    const primaries = () =>
      client.nodes('master').map(
        (node) =>
          (...words: string[]) =>
            node.call(...words),
      );
    return {
      eval: command('eval'),
      evalSha: command('evalsha'),
      isCluster,
      keyPrefix,
      ...(isCluster && { primaries }),
    };
  }
  const isNodeRedis = typeof client.evalSha === 'function';
  if (isNodeRedis) {
    const isCluster = typeof client.getSlotMaster === 'function';
    const primaries = () =>
      client.masters.map(
        (node) =>
          async (...words: string[]) =>
            (await client.nodeClient(node)).sendCommand(words),
      );
    return {
      eval: (script, keys, args) => client.eval(script, { keys, arguments: args }),
      evalSha: (sha, keys, args) => client.evalSha(sha, { keys, arguments: args }),
      isCluster,
      keyPrefix,
      ...(isCluster && { primaries }),
    };
  }
  const isUpstash = typeof client.createScript === 'function';
  return {
    eval: (script, keys, args) => client.eval(script, keys, args),
    evalSha: isUpstash ? (sha, keys, args) => client.evalsha(sha, keys, args) : undefined,
    isCluster: false,
    keyPrefix: '',
  };
}

/** On a Cluster, scripts for many slots leave in one task. This makes one write to each primary of them. */
function gatherer(cluster: AnyClient): () => void {
  let isCorked = false;
  return () => {
    if (isCorked) return;
    isCorked = true;
    const sockets = cluster.nodes('master').map(({ stream }) => stream);
    for (const socket of sockets) socket?.cork?.();
    queueMicrotask(() => {
      isCorked = false;
      for (const socket of sockets) socket?.uncork?.();
    });
  };
}

/** These have an `eval`, but would fail every charge, which under `'allow'` is no limit at all. */
function refuseUnusable(client: AnyClient, name: string): void {
  if (name.includes('Legacy') || client.options?.legacyMode) {
    throw new TypeError(
      'redisStore cannot use node-redis in legacy mode, which answers by callback. Pass the client itself, or its `v4`.',
    );
  }
  if (
    name.includes('RedisMock') ||
    ('defineCommand' in client && 'customCommands' in client && 'context' in client)
  ) {
    throw new TypeError(
      "redisStore cannot use ioredis-mock, whose Lua is not Redis's. In tests, use memoryStore().",
    );
  }
}
