import { useMutation } from '@tanstack/react-query';
import { type ReactNode, useContext, useState } from 'react';
import { MAX_TEXT_LENGTH, type MazeSize, PRICE_OF_FAILING, priceOfCounting, priceOfMaze } from '../prices.ts';
import { Action } from './Action.tsx';
import { ApiContext } from './api.ts';
import { Choice } from './Choice.tsx';

const SAMPLE =
  'A bucket starts full. Each call takes its cost from the bucket, and the bucket slowly fills again. Longer text costs more.';

export function CountWords(): ReactNode {
  const [text, setText] = useState(SAMPLE);
  const { mutate, data, error } = useMutation(useContext(ApiContext).trpc.countWords.mutationOptions());
  const top = data?.top.map(([word, count]) => `${word} × ${count}`).join(', ');
  return (
    <Action
      title="Count words"
      transport="tRPC"
      verb="Count"
      price={priceOfCounting(text)}
      error={error}
      onRun={() => mutate(text)}
      result={data && <p className="result">{`${data.total} words${top && `. Most used: ${top}`}`}</p>}
    >
      <textarea
        aria-label="Text to count"
        rows={4}
        maxLength={MAX_TEXT_LENGTH}
        value={text}
        onChange={(event) => setText(event.target.value)}
      />
    </Action>
  );
}

export function DrawMaze(): ReactNode {
  const [size, setSize] = useState<MazeSize>('medium');
  const [maze, setMaze] = useState<{ side: number; walls: string }>();
  const { mutate, error } = useMutation(
    useContext(ApiContext).trpc.drawMaze.mutationOptions({ onSuccess: setMaze }),
  );
  return (
    <Action
      title="Draw a maze"
      transport="tRPC"
      verb="Draw"
      price={priceOfMaze(size)}
      error={error}
      onRun={() => mutate(size)}
    >
      <div className="maze">
        <div>
          <Choice
            legend="Size"
            options={{ small: 'Small', medium: 'Medium', large: 'Large' }}
            value={size}
            onChange={setSize}
          />
          <p className="note">A larger maze costs more. Both pools are charged, or neither.</p>
        </div>
        <div className="picture" role="status">
          {maze && (
            <svg
              viewBox={`0 0 ${maze.side} ${maze.side}`}
              role="img"
              aria-label={`A maze of ${maze.side} by ${maze.side}`}
            >
              <path d={maze.walls} />
            </svg>
          )}
        </div>
      </div>
    </Action>
  );
}

export function FailOnPurpose(): ReactNode {
  const { mutate, error } = useMutation(useContext(ApiContext).trpc.fail.mutationOptions());
  return (
    <Action
      title="Fail on purpose"
      transport="tRPC"
      verb="Try it"
      price={PRICE_OF_FAILING}
      error={error}
      onRun={() => mutate()}
    >
      <p className="about">
        This procedure is charged, throws, and is refunded, so the meters stay where they are.
      </p>
      <pre>{"{ refund: 'on-error' }"}</pre>
    </Action>
  );
}
