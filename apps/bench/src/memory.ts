import { RateLimiterMemory } from 'rate-limiter-flexible';
import { ourLimiter, ours, PEER_LIMITS, subjectsOf, theirs } from './limiters.ts';
import { printFigure, printSamples, ratio, takeTurns } from './measure.ts';

export async function run(): Promise<void> {
  const load = { count: 1_000_000, inFlight: 1, subjects: subjectsOf(10_000) };
  const samples = await takeTurns({
    chargepool: ours(ourLimiter({}), load),
    RateLimiterMemory: theirs(new RateLimiterMemory({ ...PEER_LIMITS, keyPrefix: '' }), load),
  });
  printSamples('Memory, 10,000 subjects', samples);
  printFigure('charges a second, × the peer', ratio(samples.chargepool, samples.RateLimiterMemory));
}
