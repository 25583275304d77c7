import type { OnExecuteEventPayload, Plugin } from '@envelop/core';

const HIT = Symbol.for('chargepool.cacheHit');
const SPIED = Symbol.for('chargepool.spied');
const MISS = Object.freeze({});

type Execute = OnExecuteEventPayload<object>['executeFn'];

/** Whether this executor only hands back a result that @envelop/response-cache has found. */
export function isCacheHit(execute: Execute): boolean {
  return HIT in execute;
}

/**
 * @envelop/response-cache answers a hit by replacing the executor, and tells nobody. So the executor that it sets
 * is tried once over one that does nothing: on a miss, that is what answers.
 */
export function markCacheHits(plugins: Plugin[]): void {
  plugins.forEach((plugin, i) => {
    const { onExecute } = plugin ?? {};
    // The plugin has no name, but its warnings do, and they survive minifying.
    if (!onExecute || SPIED in onExecute || !`${onExecute}`.includes('[useResponseCache]')) return;
    const spied: typeof onExecute = (payload) => {
      let trying = false;
      return onExecute.call(plugin, {
        ...payload,
        executeFn: (args) => (trying ? MISS : payload.executeFn(args)),
        setExecuteFn(execute) {
          trying = true;
          const isHit = execute(payload.args) !== MISS;
          trying = false;
          payload.setExecuteFn(isHit ? Object.assign(execute, { [HIT]: true }) : execute);
        },
      });
    };
    plugins[i] = { ...plugin, onExecute: Object.assign(spied, { [SPIED]: true }) };
  });
}
