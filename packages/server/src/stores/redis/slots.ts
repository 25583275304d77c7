const SLOTS = 16_384;
const utf8 = new TextEncoder();

/** The Redis Cluster slot of a key: the CRC-16/XMODEM of its hash tag, or of all of it if it has none. */
export function slotOf(key: string): number {
  let crc = 0;
  for (const byte of utf8.encode(/^[^{]*\{([^}]+)\}/.exec(key)?.[1] ?? key)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
    crc &= 0xffff;
  }
  return crc % SLOTS;
}

const tags = new Map<number, string>();
let tried = 0;

/** A hash tag that puts a key in `slot`. The search resumes where it stopped, so it runs once in all. */
export function tagFor(slot: number): string {
  while (!tags.has(slot)) {
    const tag = (tried++).toString(36);
    const found = slotOf(tag);
    if (!tags.has(found)) tags.set(found, tag);
  }
  return tags.get(slot)!;
}
