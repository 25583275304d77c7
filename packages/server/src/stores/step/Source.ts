import type { Address, StoredValue } from '../../ledger/types.ts';
import type { DueHeap } from '../memory/DueHeap.ts';
import type { Resident, Table } from '../memory/Resident.ts';
import type { Driver } from '../redis/drivers.ts';
import type { Submit, TextStep } from './Step.ts';

/**
 * What a built-in store keeps its values in. The code that lists and removes them is in `accounts/inventories`, so
 * that a program which never does so does not carry it.
 */
export type Source = MemorySource | RedisSource | SqlSource | MongoSource | ObjectSource | RegionsSource;

export interface MemorySource {
  readonly kind: 'memory';
  readonly tables: Map<string, Table>;
  readonly heap: DueHeap<Resident>;
  /** Stores a value where there is none. Throws if the store is full. */
  add(address: Address, value: StoredValue, due: number, now: number): void;
}

export interface RedisSource {
  readonly kind: 'redis';
  readonly driver: Driver;
  readonly cluster: boolean;
  readonly shards: number | undefined;
}

export interface SqlSource {
  readonly kind: 'postgres' | 'sqlite';
  /** Quoted. */
  readonly table: string;
  /** Gives the first column of each row. */
  query(sql: string, values: string[]): unknown[] | Promise<unknown[]>;
}

export interface MongoSource {
  readonly kind: 'mongodb';
  readonly collection: object;
  /** A step's keys must lie in one document. */
  readonly submitText: Submit<TextStep>;
}

export interface ObjectSource {
  readonly kind: 'objects';
  post(payer: string, body: string): Promise<{ ok: boolean; text(): Promise<string> }>;
}

export interface RegionsSource {
  readonly kind: 'regions';
  /** The home region's comes first. */
  readonly sources: readonly (Source | undefined)[];
}
