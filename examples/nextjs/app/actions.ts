'use server';

import { refusalText } from '@chargepool/server/ai';
import { cookies } from 'next/headers';
import { charges, identify } from '../server/charges';
import { isPretend, pretendToPay } from '../server/payments';
import { currentUser } from '../server/users';

/** Next.js hides what a Server Action throws, so a refusal is returned. */
export async function nameChat(question: string): Promise<{ title?: string; error?: string }> {
  const paid = await charges.consumeCharge('messages', await identify());
  return paid.ok ? { title: question.split(/\s+/).slice(0, 5).join(' ') } : { error: refusalText(paid) };
}

export async function buyCredits(): Promise<void> {
  if (!isPretend) throw new Error("Send the user to your payment provider's checkout here.");
  await pretendToPay((await currentUser()).id);
}

export async function switchUser(): Promise<void> {
  (await cookies()).set('user', (await currentUser()).plan === 'pro' ? 'free' : 'pro');
}
