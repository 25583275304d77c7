// Every charge needs these, and drawing random bytes for each would cost as much as a charge in memory. So each is a
// random start and a count. They are drawn at first use, because Workers forbid that while a module loads.

const COUNT = 10_000;

let [uuidStart, numberStart, count] = ['', 0, COUNT];

function next(): number {
  if (++count < COUNT) return count;
  const [high, low] = crypto.getRandomValues(new Uint32Array(2));
  uuidStart = crypto.randomUUID().slice(0, -5);
  numberStart = 1e14 + (high! >>> 15) * 2 ** 32 + low!;
  count = 0;
  return count;
}

/** In the shape of a UUID. */
export function newChargeId(): string {
  const end = COUNT + next();
  return uuidStart + end;
}

/** Names a hold or a lease within its buckets. It has 15 digits, which Lua's numbers hold exactly. */
export function newLeaseId(): number {
  const end = next();
  return numberStart + end;
}
