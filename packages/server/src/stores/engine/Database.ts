import type { ContentionBackoff } from './ContentionBackoff.ts';
import type { Step } from './Step.ts';
import type { Swap } from './swap.ts';
import type { ValueCache } from './ValueCache.ts';

/** What the queue needs of Redis, PostgreSQL, D1, MongoDB or a Durable Object. */
export interface Database {
  /** Lends a connection for one round of these steps. */
  connect<T>(
    use: (connection: Connection) => Promise<T>,
    round: readonly { readonly step: Step }[],
  ): Promise<T>;
  /** How a marker's key must start to lie in the same place as a step. Default: with the system's prefix. */
  readonly markerStart?: (step: Step) => string;
  /** Whether a write has a marker even if none of its steps needs one. */
  readonly marksEveryWrite?: boolean;
  readonly cache?: ValueCache;
  /** Decides who goes next after a conflict. It is missing on a database that can run a step itself, and so has none. */
  readonly backoff?: ContentionBackoff;
}

export interface Connection {
  /** Returns each key's text, or null, as the driver has it. It must not wait for another's lock. */
  read(keys: string[]): Promise<unknown[]>;
  /** Returns the reply: the marker's sequence or 0, and then `|` and a verdict for each cell. See `replay.ts`. */
  swap(swap: Swap): Promise<string>;
}
