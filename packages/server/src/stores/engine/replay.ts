import { RecentMap } from '../../RecentMap.ts';
import type { ChargeWrite } from '../contract.ts';

// How a store tells whether a write landed when its reply was lost.
//
// A write comes with a marker: a key that only this process uses, and a sequence number that rises with each use. The
// store keeps its reply under that key, in the same atomic action as the write. If the key already has this sequence or a
// later one, the store does nothing, and answers with what the key has. So a write can be sent again safely.
//
// To find out what became of a write, the process sends an empty one with the same marker. It gets the first reply if the
// write has landed. If it has not, the empty one is stored, and the write can no longer land.

export interface ReplayMarker {
  readonly key: string;
  readonly sequence: number;
}

/** How long a marker is kept. It is twice as long as the retry queue keeps asking. */
export const MARKER_MS: number = 600_000;

export const MARKER_KEY: RegExp = /%replay:/;

/**
 * The markers that carry no write at present, by how their keys start. All stores share them, because on Workers a store is
 * often made for each request. There are as many as there have been writes in flight at once.
 */
const idleMarkers = new RecentMap<ReplayMarker[]>(40_000);

/** `keyStart` puts the marker in the place that the write goes to. */
export function takeMarker(keyStart: string): ReplayMarker {
  const idle = idleMarkers.get(keyStart)?.pop();
  return {
    key: idle?.key ?? `${keyStart}%replay:${crypto.randomUUID().slice(-17)}`,
    sequence: (idle?.sequence ?? 0) + 1,
  };
}

/** Call this only once it is known whether the marker's write has landed. */
export function releaseMarker(keyStart: string, marker: ReplayMarker): void {
  idleMarkers.keep(keyStart, () => []).push(marker);
}

/**
 * The store's side, for one that can run code between its read and its write. `stored` is the text under the marker's key.
 * `write` gives the fields of the reply and the values to store. With no fields, it is the empty write.
 */
export function writeOnce(
  marker: ReplayMarker | undefined,
  stored: string | null | undefined,
  now: number,
  write: () => { fields: string[]; writes: ChargeWrite[] },
): { reply: string; writes: ChargeWrite[] } {
  if (marker && stored && Number.parseInt(stored, 10) >= marker.sequence)
    return { reply: stored, writes: [] };
  const { fields, writes } = write();
  const reply = fields.reduce((text, field) => `${text}|${field}`, `${marker?.sequence ?? 0}`);
  // A write that changes nothing is harmless to repeat.
  if (!marker || (writes.length === 0 && fields.length > 0)) return { reply, writes };
  return { reply, writes: [...writes, { key: marker.key, value: reply, expiresAt: now + MARKER_MS }] };
}
