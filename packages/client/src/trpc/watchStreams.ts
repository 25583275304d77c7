import { announceSpending, FOLLOW_UP_MS, listeners } from '../spending.ts';

/** A mutation's answer, whose streams tell the meters when they end. The server settles only then. */
export function watchStreams<Envelope extends { result: object }>(envelope: Envelope): Envelope {
  const { data } = envelope.result as { data?: unknown };
  if (typeof data !== 'object' || data === null) return envelope;
  if (isStream(data)) return { ...envelope, result: { ...envelope.result, data: watched(data) } };
  for (const [key, value] of Array.isArray(data) ? [] : Object.entries(data)) {
    if (isStream(value)) Object.assign(data, { [key]: watched(value) });
    if (value instanceof Promise) value.then(announceSpending, announceSpending);
  }
  return envelope;
}

/** Work that was cut short is settled a moment later. */
export function announceEnd(isFinished: boolean): void {
  if (isFinished || listeners.size === 0) announceSpending();
  else for (const ms of FOLLOW_UP_MS) setTimeout(announceSpending, ms);
}

async function* watched(stream: AsyncIterable<unknown>): AsyncGenerator<unknown, unknown> {
  let isFinished = false;
  try {
    const result: unknown = yield* stream;
    isFinished = true;
    return result;
  } finally {
    announceEnd(isFinished);
  }
}

function isStream(value: unknown): value is AsyncIterable<unknown> {
  return Symbol.asyncIterator in Object(value);
}
