import { RecentMap } from '../../RecentMap.ts';
import type { ChargeStore } from '../contract.ts';
import { type KeyMethods, storeOf } from '../engine/builtInStore.ts';
import { ContentionBackoff } from '../engine/ContentionBackoff.ts';
import type { Connection, Database } from '../engine/Database.ts';
import { MARKER_KEY, writeOnce } from '../engine/replay.ts';
import type { Place, Step } from '../engine/Step.ts';
import { StepQueue } from '../engine/StepQueue.ts';
import { compareCells, lostRace, type Swap } from '../engine/swap.ts';
import { payerKey } from '../keys.ts';
import { documentOf, type Payer, payerAfter, textIn } from './documents.ts';

/** The part of the official driver's `Collection` that the store uses. */
interface MongoCollection {
  find(filter: never, options: never): { toArray(): Promise<unknown[]> };
  insertOne(document: never): Promise<unknown>;
  replaceOne(filter: never, document: never): Promise<unknown>;
  updateMany(filter: never, update: never): Promise<unknown>;
  deleteMany(filter: never): Promise<unknown>;
  createIndex(keys: never, options: never): Promise<unknown>;
}

const DUPLICATE_KEY = 11_000;
const UNACKNOWLEDGED =
  "mongoStore cannot use the write concern w: 0, because it must learn whether a write won. Use w: 'majority' or 1.";
const LIMITS = { maxRounds: 1, maxKeys: 100, maxSize: 1000 };
const LISTED_DOCUMENTS = 100;

class WriteConcernError extends Error {
  override readonly name = 'WriteConcernError';
}

/**
 * Keeps each payer's buckets in one MongoDB document, changed by compare-and-swap. It needs no transactions, and
 * makes the collection's TTL index.
 *
 * @example
 * createChargeSystem({ pools, store: mongoStore(client.db().collection('charges')) });
 */
export function mongoStore(collection: MongoCollection): ChargeStore {
  checkCollection(collection);
  const database: Database = {
    connect: (use, round) => use(connectionTo(collection, documentOf(round[0]!.step.keys[0]!))),
    markerStart: ({ keys }) => documentOf(keys[0]!),
    backoff: new ContentionBackoff(),
  };
  const queues = new RecentMap<StepQueue, Place>(10_000);
  let indexIsDueAt = 0;

  function submit(step: Step, id: Place | undefined): undefined {
    if (Date.now() >= indexIsDueAt) {
      indexIsDueAt = Date.now() + 60_000;
      const index = collection.createIndex({ expiresAt: 1 } as never, { expireAfterSeconds: 0 } as never);
      step.host.reporter.background(index.then(() => (indexIsDueAt = Infinity)));
    }
    queues.keep(id!, () => new StepQueue(database, LIMITS)).submit(step);
  }
  return storeOf(
    { submit, placeOf: ({ key }) => documentOf(key), failsAsOne: true, needsEntries: true },
    keyMethodsOf(collection),
  );
}

function checkCollection(collection: MongoCollection): void {
  if (typeof collection === 'function')
    throw new TypeError(
      "mongoStore cannot use a Mongoose model, which changes documents. Pass mongoose.connection.collection('charges').",
    );
  if (typeof collection?.replaceOne !== 'function')
    throw new TypeError("mongoStore needs a collection, such as client.db().collection('charges').");
  if (Object(collection).writeConcern?.w === 0) throw new TypeError(UNACKNOWLEDGED);
}

async function find(collection: MongoCollection, filter: object, options?: object): Promise<Payer[]> {
  // Until it has connected, Mongoose's collection gives a promise of the cursor.
  const cursor = await collection.find(filter as never, { ...options, readPreference: 'primary' } as never);
  const payers = (await cursor.toArray()) as Payer[];
  if (payers.every(({ _id }) => _id !== undefined)) return payers;
  throw new TypeError('mongoStore: the collection must give documents, and not raw BSON.');
}

/** For one round on the document `roundId`. A swap writes over the document as it was read, together with its marker. */
function connectionTo(collection: MongoCollection, roundId: string): Connection {
  let payers = new Map<string, Payer>();
  async function load(ids: string[]): Promise<void> {
    payers = new Map((await find(collection, { _id: { $in: ids } })).map((payer) => [payer._id, payer]));
  }

  /** Returns false if somebody else has written the document since it was read. */
  async function put(payer: Payer, old: Payer | undefined): Promise<boolean> {
    try {
      const { acknowledged, matchedCount, writeConcernError } = Object(
        await (old
          ? collection.replaceOne({ _id: old._id, version: old.version } as never, payer as never)
          : collection.insertOne(payer as never)),
      );
      if (acknowledged === false) throw new WriteConcernError(UNACKNOWLEDGED);
      if (old && matchedCount === 0) return false;
      if (writeConcernError) throw new WriteConcernError(writeConcernError.errmsg);
      return true;
    } catch (error) {
      if (Object(error).code === DUPLICATE_KEY) return false;
      // A write that too few replicas have can be rolled back, so its caller must not rely on it.
      if (/WriteConcernError$/.test(Object(error).name)) throw error;
      // Only the reply may have been lost.
      await load([payer._id]).catch(() => {});
      if (payers.get(payer._id)?.version === payer.version) return true;
      throw error;
    }
  }

  async function swap(request: Swap): Promise<string> {
    const { marker, now, cells } = request;
    const id = cells[0] ? documentOf(cells[0].key) : roundId;
    if (cells.length === 0) await load([id]);
    const old = payers.get(id);
    const compare = () =>
      compareCells(
        cells,
        cells.map(({ key }) => textIn(old, key)),
      );
    const { reply, writes } = writeOnce(marker, marker && textIn(old, marker.key), now, compare);
    if (writes.length === 0 || (await put(payerAfter(id, old, writes, now), old))) return reply;
    return cells.length === 0 ? swap(request) : lostRace(request);
  }

  async function read(keys: string[]): Promise<unknown[]> {
    await load([...new Set(keys.map(documentOf))]);
    return keys.map((key) => textIn(payers.get(documentOf(key)), key));
  }
  return { read, swap };
}

function keyMethodsOf(collection: MongoCollection): KeyMethods {
  const literally = (text: string) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  return {
    async *listKeys(start, containing = '') {
      // A document's id is a key, or the part of its keys that names their payer, which can be shorter than `start`.
      const $or = [
        { _id: { $regex: `^${literally(start)}` } },
        { _id: { $in: [start, `${start}%`].map(payerKey) } },
      ];
      for (let after = ''; ; ) {
        const filter = { $or, 'values.key': { $regex: literally(containing) }, _id: { $gt: after } };
        const payers = await find(collection, filter, { sort: { _id: 1 }, limit: LISTED_DOCUMENTS });
        yield* payers.flatMap(({ values }) => values).filter(({ key }) => key.startsWith(start));
        if (payers.length < LISTED_DOCUMENTS) return;
        after = payers.at(-1)!._id;
      }
    },
    async removeKeys(keys) {
      const _id = { $in: [...new Set(keys.map(documentOf))] };
      // The new version fails any write that has read the document before.
      const update = { $pull: { values: { key: { $in: keys } } }, $set: { version: crypto.randomUUID() } };
      await collection.updateMany({ _id } as never, update as never);
      // A document that has only replay markers left still names its payer.
      await collection.deleteMany({
        _id,
        values: { $not: { $elemMatch: { key: { $not: MARKER_KEY } } } },
      } as never);
    },
  };
}
