import { isObservable, type Observable, observable } from '@trpc/server/observable';
import { type Ending, endingOfThrow, type RunningCharge } from '../RunningCharge.ts';
import { watchIterator } from '../watchIterator.ts';

/** A procedure's result, as one that ends the work when it has ended. */
export interface Watched {
  readonly data: unknown;
  /** Ends the streams that nobody has begun to read, since nobody will. Undefined if the result has no stream. */
  readonly drop: (() => void) | undefined;
}

/** From best to worst. A result with several streams ends as the worst of them. */
const ENDINGS: Ending[] = ['unstarted', 'finished', 'abandoned', 'failed'];

/**
 * Follows the streams and promises in a result, which keeps its type and all that it carries. `isLazy` says that the
 * resolver cannot have waited for anything, so that a generator which is never read has done no work.
 */
export function watchResult(result: unknown, work: RunningCharge, isLazy: boolean): Watched {
  const unread = new Set<() => void>();
  let open = 0;
  let worst = 0;

  /** Counts one more part. `begin` is false if it was dropped before its reader came. */
  function part(
    ifUnread: Ending,
    close?: () => void,
  ): { begin(): boolean; end(ending: Ending): Promise<void> } {
    let state: 'unread' | 'read' | 'ended' = 'unread';
    open++;
    async function end(ending: Ending): Promise<void> {
      if (state === 'ended') return;
      worst = Math.max(worst, ENDINGS.indexOf(state === 'unread' ? ifUnread : ending));
      state = 'ended';
      unread.delete(drop);
      if (--open === 0) await work.end(ENDINGS[worst]!);
    }
    function drop(): void {
      close?.();
      void end('abandoned');
    }
    unread.add(drop);
    return {
      end,
      begin() {
        work.idle = false;
        if (unread.delete(drop)) state = 'read';
        return state === 'read';
      },
    };
  }

  function watchIterable(source: AsyncIterable<unknown>, isWhole: boolean): object {
    const isIterator = 'next' in source;
    const generator = isGenerator(source) ? source : undefined;
    const { begin, end } = part(
      generator && isWhole && isLazy ? 'unstarted' : 'abandoned',
      () => void generator?.return(undefined).catch(() => {}),
    );
    function open(): AsyncIterableIterator<unknown> {
      const watched = watchIterator(source[Symbol.asyncIterator](), end);
      return {
        ...watched,
        next(...args) {
          begin();
          return watched.next(...args);
        },
      };
    }
    let shared: AsyncIterableIterator<unknown> | undefined;
    const proxy: object = new Proxy(source, {
      get(target, key) {
        if (key === Symbol.asyncIterator) return generator ? () => proxy : open;
        if (isIterator && (key === 'next' || key === 'return' || key === 'throw')) {
          shared ??= open();
          return shared[key];
        }
        // Private fields and built-in classes need their own `this`.
        const value = Reflect.get(target, key);
        return typeof value === 'function' && key !== 'constructor' && !Object.hasOwn(target, key)
          ? value.bind(target)
          : value;
      },
    });
    return proxy;
  }

  function watchObservable(source: Observable<unknown, unknown>): object {
    const { begin, end } = part(isLazy ? 'unstarted' : 'abandoned');
    const { subscribe, pipe } = observable((observer) => {
      if (!begin()) return observer.complete();
      const subscription = source.subscribe({
        next: (value) => observer.next(value),
        error(error) {
          void end(endingOfThrow(error));
          observer.error(error);
        },
        complete() {
          void end('finished');
          observer.complete();
        },
      });
      return () => {
        subscription.unsubscribe();
        void end('abandoned');
      };
    });
    return Object.assign(Object.create(source), { subscribe, pipe });
  }

  function watchPromise(source: Promise<unknown>): Promise<unknown> {
    const { begin, end } = part('abandoned');
    begin();
    return source.then(
      async (value) => {
        const inner = watch(value, false);
        await end('finished');
        return inner;
      },
      async (error) => {
        await end(endingOfThrow(error));
        throw error;
      },
    );
  }

  function watch(value: unknown, isWhole: boolean): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (Symbol.asyncIterator in value) {
      const matters = work.isWatched || isGenerator(value);
      return matters ? watchIterable(value as AsyncIterable<unknown>, isWhole) : value;
    }
    if (isWhole && isObservable(value) && typeof value.subscribe === 'function')
      return watchObservable(value);
    if (!work.isWatched) return value;
    if (value instanceof Promise) return watchPromise(value);
    // tRPC streams the promises and iterables that are a plain object's own values.
    const prototype = Object.getPrototypeOf(value);
    if (prototype !== Object.prototype && prototype !== null) return value;
    const fields = Object.getOwnPropertyDescriptors(value);
    const streams = Object.values(fields).filter(
      (field) => field.value instanceof Promise || Symbol.asyncIterator in Object(field.value),
    );
    for (const field of streams) field.value = watch(field.value, false);
    return streams.length > 0 ? Object.create(prototype, fields) : value;
  }

  const data = watch(result, true);
  work.idle = open > 0 && unread.size === open;
  const drop = () => {
    for (const close of unread) close();
  };
  return { data, drop: open > 0 ? drop : undefined };
}

function isGenerator(value: object): value is AsyncGenerator {
  return (value as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'AsyncGenerator';
}
