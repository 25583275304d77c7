import { createChargeSystem } from '@chargepool/server';
import { postgresStore } from '@chargepool/server/postgres';
import { Pool } from 'pg';

// One pool for all requests, as the docs have it.
let route;

export default {
  fetch(request, { url }) {
    route ??= createChargeSystem({
      store: postgresStore(new Pool({ connectionString: url })),
      timeoutMs: 10_000,
      pools: [{ id: 'a', maxCharges: 20, rechargeInterval: '1h' }],
    }).withCharge('a', () => new Response());
    return route(request);
  },
};
