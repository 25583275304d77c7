import type { ChargeOutcome, ChargeStep } from '../contract.ts';
import { backOff, PATIENCE_MS } from './backOff.ts';
import type { WithSwapper } from './SwapQueue.ts';

/** Runs a step of which only the contract is known, such as a wrapper's. It shares its trips with no other. */
export async function swapAlone(withSwapper: WithSwapper, step: ChargeStep): Promise<ChargeOutcome> {
  const giveUpAt = performance.now() + PATIENCE_MS;
  for (let attempt = 0; !step.abandoned && performance.now() < giveUpAt; attempt++) {
    let result: ChargeOutcome | undefined;
    await withSwapper(async (swapper) => {
      const values = await swapper.read([...step.keys]);
      const { writes, outcome } = step.run(values);
      const cells = step.keys.map((key, i) => {
        const { value = null, expiresAt = null } = writes.find((write) => write.key === key) ?? {};
        return { key, group: 0, seen: values[i] ?? null, value, expiresAt };
      });
      if (writes.length === 0 || (await swapper.swap(cells, step.now)).length === 0) result = outcome;
    });
    if (result) return result;
    await backOff(attempt);
  }
  throw new Error('The call was given up before it was stored.');
}
