import { RateLimiterMemory } from 'rate-limiter-flexible';
import { bareReceipt } from './floor.ts';
import { ourLimiter, ours, PEER_LIMITS, subjectsOf, theirs } from './limiters.ts';
import { printFigure, printSamples, ratio, takeTurns } from './measure.ts';

export async function run(): Promise<void> {
  const load = { count: 1_000_000, inFlight: 1, subjects: subjectsOf(10_000) };
  const samples = await takeTurns({
    chargepool: ours(ourLimiter({}), load),
    'chargepool, with a listener': ours(ourLimiter({ onEvent() {} }), load),
    'bare receipt': bareReceipt(load),
    RateLimiterMemory: theirs(new RateLimiterMemory({ ...PEER_LIMITS, keyPrefix: '' }), load),
  });
  printSamples('Memory, 10,000 subjects', samples);
  for (const name of ['chargepool', 'chargepool, with a listener', 'bare receipt'] as const)
    printFigure(`${name}, × the peer`, ratio(samples[name], samples.RateLimiterMemory));
}
