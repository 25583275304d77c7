import { charges, identify } from '../../../server/charges';

export const POST = charges.withCharge('ai', () => Response.json('pong'), { identify });
