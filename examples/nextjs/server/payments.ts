import { createHmac, randomUUID, timingSafeEqual } from 'node:crypto';
import { charges } from './charges';

/** Without a secret of your own, the example plays the payment provider itself. */
export const isPretend = !process.env.WEBHOOK_SECRET;
const secret = process.env.WEBHOOK_SECRET ?? randomUUID();
const sign = (body: string) => createHmac('sha256', secret).update(body).digest();

export async function webhook(request: Request): Promise<Response> {
  const body = await request.text();
  const signature = Buffer.from(request.headers.get('signature') ?? '', 'hex');
  if (signature.length !== 32 || !timingSafeEqual(signature, sign(body)))
    return new Response('Bad signature', { status: 401 });
  const event = JSON.parse(body);
  await charges.grantCharge('credits', event.credits, { subject: event.user, idempotencyKey: event.id });
  return new Response('Granted');
}

/** Delivers one payment twice, as providers sometimes do. */
export async function pretendToPay(user: string): Promise<void> {
  const body = JSON.stringify({ id: randomUUID(), user, credits: 5 });
  const deliver = () =>
    webhook(
      new Request('http://localhost/api/webhook', {
        method: 'POST',
        body,
        headers: { signature: sign(body).toString('hex') },
      }),
    );
  await Promise.all([deliver(), deliver()]);
}
