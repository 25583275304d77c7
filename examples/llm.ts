// Meters a streamed answer against a user's pool and a global budget. Run: npm run example -- llm
import { createChargeSystem } from '@chargepool/server';
import { createTRPCCharge } from '@chargepool/server/trpc';
import { initTRPC } from '@trpc/server';
import { z } from 'zod';

type Context = { userId: string };

const charges = createChargeSystem({
  pools: [
    { id: 'tokens', label: 'your tokens', maxCharges: 100, rechargeInterval: '1h', rechargeAmount: 10 },
    { id: 'budget', scope: 'global', maxCharges: 10_000, rechargeInterval: '1h', rechargeAmount: 400 },
  ],
});
const { charge, errorFormatter } = createTRPCCharge(charges, { identify: (ctx: Context) => ctx.userId });
const t = initTRPC.context<Context>().create({ errorFormatter });

/** Stands in for your provider's SDK: it echoes the prompt, a word for a token. */
async function* complete(prompt: string, maxTokens: number): AsyncGenerator<string> {
  yield* prompt.split(' ').slice(0, maxTokens);
}

const router = t.router({
  chat: t.procedure
    .input(z.object({ prompt: z.string(), maxTokens: z.number().int().min(1) }))
    // Reserve the most that the answer can cost, so that concurrent chats cannot overspend.
    .use(charge({ tokens: 1, budget: 1 }, { cost: ({ input }) => input.maxTokens }))
    .mutation(async function* ({ input, ctx }) {
      let used = 0;
      try {
        for await (const token of complete(input.prompt, input.maxTokens)) {
          used++;
          yield token;
        }
      } finally {
        // This also runs when the client leaves halfway, or the provider fails.
        await ctx.charge.settle(used);
      }
    }),
});

const left = async () =>
  (await charges.getAllChargeStates({ subject: 'user-1' })).map(({ current }) => current);
const { chat } = router.createCaller({ userId: 'user-1' });
const question = { prompt: 'pay only for what was streamed', maxTokens: 95 };

const stream = await chat(question);
console.log('Reserved:', ...(await left()));
const answer = [];
for await (const token of stream) answer.push(token);
console.log(`Settled "${answer.join(' ')}":`, ...(await left()));
await chat(question).catch((error) => console.log(error.message));
