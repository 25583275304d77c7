import { beforeEach, vi } from 'vitest';
import { Guesses } from '../src/stores/queues/Guesses.ts';

/** Has Redis stores guess every step, or none, in the tests of this scope. With none, the script does all the arithmetic. */
export function guessing(isOn) {
  beforeEach(() => {
    const spy = vi.spyOn(Guesses.prototype, 'trusts').mockReturnValue(isOn);
    return () => spy.mockRestore();
  });
}
