export { launchBrowser } from './browser.ts';
export { type FaultProxy, startFaultProxy } from './faultProxy.ts';
export { freePort, type Listening, listen } from './listen.ts';
export { startPostgres } from './postgres.ts';
export { type Child, seededRandom, startChild, stopProcess, until } from './processes.ts';
export { type RedisServer, startRedis } from './redis.ts';
export { CLIENT_NAMES, type ClientName, type Connection, connect, connectCluster } from './redisClients.ts';
export { type RedisCluster, startRedisCluster } from './redisCluster.ts';
export { type RestBridge, startRestBridge } from './restBridge.ts';
