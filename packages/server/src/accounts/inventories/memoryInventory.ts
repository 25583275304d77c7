import { decodeValue, encodeValue } from '../../ledger/codec/value.ts';
import { EXPIRY_MARGIN_MS, expiryAfter } from '../../ledger/lifetime.ts';
import type { ChargeWrite } from '../../stores/contract.ts';
import type { Resident } from '../../stores/memory/Resident.ts';
import { escapeKeyPart, unescapeKeyPart } from '../../stores/step/keys.ts';
import type { MemorySource } from '../../stores/step/Source.ts';
import { SUBJECT_KEY } from '../rows.ts';
import { type Inventory, PAGE, type Scope, type Search } from './Inventory.ts';
import { pagesOf } from './pages.ts';

export function memoryInventory({ tables, heap, add }: MemorySource, { prefix, now }: Scope): Inventory {
  function* search({ start, containing }: Search): Iterable<ChargeWrite> {
    const payer = SUBJECT_KEY.exec(start)?.[1];
    for (const table of tables.values()) {
      if (table.prefix !== prefix) continue;
      const name = table.key.slice(prefix.length);
      for (const resident of payer ? [table.get(unescapeKeyPart(payer))] : table.values()) {
        if (resident === undefined) continue;
        const key =
          resident.subject === '' ? table.key : `${prefix}{${escapeKeyPart(resident.subject)}}:${name}`;
        if (key.startsWith(start, prefix.length) && key.includes(containing))
          yield { key, value: encodeValue(resident.value), expiresAt: expiryOf(resident, now()) };
      }
    }
  }

  function residentAt(key: string): Resident | undefined {
    const [, subject, name] = SUBJECT_KEY.exec(key.slice(prefix.length)) ?? [];
    return subject ? tables.get(prefix + name)?.get(unescapeKeyPart(subject)) : tables.get(key)?.get('');
  }

  return {
    list: (wanted) => pagesOf(search(wanted), PAGE),
    remove(keys) {
      for (const resident of keys.map(residentAt)) {
        if (resident === undefined) continue;
        heap.move(resident, -Infinity);
        heap.removeFirst();
        resident.table.delete(resident.subject);
        if (resident.table.size === 0) tables.delete(resident.table.key);
      }
    },
    add: async (values) =>
      values.map(({ key, address, value, expiresAt }) => {
        const resident = residentAt(key);
        if (resident) return encodeValue(resident.value);
        add(address, decodeValue(value)!, (expiresAt ?? Infinity) - EXPIRY_MARGIN_MS, now());
        return null;
      }),
  };
}

function expiryOf({ due: needed }: Resident, now: number): number | null {
  return needed < now ? needed + EXPIRY_MARGIN_MS : expiryAfter(needed, now);
}
