import { openai } from '@ai-sdk/openai';
import { createChargeSystem } from '@chargepool/server';
import { meterTokens } from '@chargepool/server/ai';
import { wrapLanguageModel } from 'ai';

const charges = createChargeSystem({ pools: [{ id: 'spend', algorithm: 'balance' }] });
const middleware = meterTokens(charges, {
  price: (usage, model) => ({ spend: usage.outputTokens * model.modelId.length }),
});
wrapLanguageModel({ model: openai('small'), middleware });
// @ts-expect-error: a misspelt pool
meterTokens(charges, { price: () => ({ spent: 1 }) });
