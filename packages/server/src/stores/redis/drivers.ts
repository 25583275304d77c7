/** A client of @upstash/redis, ioredis, iovalkey or node-redis, or any object with `eval(script, keys, args)`. */
export type ChargeRedis =
  | { eval(script: string, keys: string[], args: string[]): unknown }
  // The drivers' own signatures differ. With no call signature here, a hand-written `eval` still gets the one above.
  | { eval: CallableFunction };

type Command = (scriptOrSha: string, keys: string[], args: string[]) => Promise<unknown>;

/** The two commands that the store needs, in one calling convention. */
export interface Driver {
  readonly eval: Command;
  readonly evalSha: Command | undefined;
  readonly isCluster: boolean;
  /** What the client itself puts before every key. It decides the slot too. */
  readonly keyPrefix: string;
}

type Method = (...args: unknown[]) => Promise<unknown>;

interface AnyClient {
  eval: Method;
  evalsha?: Method;
  evalSha?: Method;
  defineCommand?: unknown;
  createScript?: unknown;
  getSlotMaster?: unknown;
  isCluster?: boolean;
  options?: { keyPrefix?: unknown };
  _options?: { keyPrefix?: unknown };
}

/** Recognises a client by its methods, so that no driver is ever imported. */
export function driverFor(redis: ChargeRedis): Driver {
  const client = redis as AnyClient;
  if (typeof client?.eval !== 'function') {
    throw new TypeError('redisStore needs a Redis client, or an object with eval(script, keys, args).');
  }
  const prefix = (client.options ?? client._options)?.keyPrefix;
  const keyPrefix = typeof prefix === 'string' ? prefix : '';

  const isIoredis = typeof client.defineCommand === 'function';
  if (isIoredis) {
    return {
      eval: (script, keys, args) => client.eval(script, keys.length, ...keys, ...args),
      evalSha: (sha, keys, args) => client.evalsha!(sha, keys.length, ...keys, ...args),
      isCluster: client.isCluster === true,
      keyPrefix,
    };
  }
  const isNodeRedis = typeof client.evalSha === 'function';
  if (isNodeRedis) {
    return {
      eval: (script, keys, args) => client.eval(script, { keys, arguments: args }),
      evalSha: (sha, keys, args) => client.evalSha!(sha, { keys, arguments: args }),
      isCluster: typeof client.getSlotMaster === 'function',
      keyPrefix,
    };
  }
  const isUpstash = typeof client.createScript === 'function';
  return {
    eval: (script, keys, args) => client.eval(script, keys, args),
    evalSha: isUpstash ? (sha, keys, args) => client.evalsha!(sha, keys, args) : undefined,
    isCluster: false,
    keyPrefix: '',
  };
}
