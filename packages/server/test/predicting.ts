import { beforeEach, vi } from 'vitest';
import { ValueCache } from '../src/stores/engine/ValueCache.ts';

/** Has Redis stores run every step on their cached values first, or none. With none, the script does all the arithmetic. */
export function predicting(isOn) {
  beforeEach(() => {
    const spy = vi.spyOn(ValueCache.prototype, 'trusts').mockReturnValue(isOn);
    return () => spy.mockRestore();
  });
}
