'use client';

import { useChat } from '@ai-sdk/react';
import { getChargeError } from '@chargepool/client';
import { useChargeStatus, useRetryCountdown } from '@chargepool/client/react';
import { useMutation, useSuspenseQuery } from '@tanstack/react-query';
import type { UIMessage } from 'ai';
import { useState } from 'react';
import { buyCredits, nameChat, switchUser } from './actions';
import { useTRPC } from './providers';

const textOf = ({ parts }: UIMessage) =>
  parts.map((part) => (part.type === 'text' ? part.text : '')).join('');

export function Chat({ plan, modelName }: { plan: string; modelName: string }) {
  const trpc = useTRPC();
  const [input, setInput] = useState('');
  const [problem, setProblem] = useState<unknown>();
  const { messages, sendMessage, stop, status } = useChat({ onError: setProblem });
  useSuspenseQuery(trpc.charges.queryOptions());
  const { pools, affordableAt } = useChargeStatus(trpc.charges.queryOptions(), { follow: status });
  const nextMessage = useRetryCountdown(affordableAt('messages'));
  const suggest = useMutation(
    trpc.suggest.mutationOptions({ onSuccess: (idea = '') => setInput(idea), onError: setProblem }),
  );
  const name = useMutation({
    mutationFn: (question: string) => nameChat(question),
    onSuccess: ({ error }) => setProblem(error),
  });
  const buy = useMutation({
    mutationFn: () => buyCredits(),
    onSuccess: () => setProblem(undefined),
    onError: setProblem,
  });
  const refusal = getChargeError(problem);
  const { ready } = useRetryCountdown(problem);
  const isRunning = status === 'submitted' || status === 'streaming';

  function send() {
    setProblem(undefined);
    void sendMessage({ text: input });
    setInput('');
  }

  return (
    <>
      <header>
        <h1>{name.data?.title ?? 'New chat'}</h1>
        {pools.messages && pools.spend && (
          <p data-testid="meter">
            <meter aria-label="Messages left today" value={pools.messages.current} max={pools.messages.max} />
            {`${pools.messages.current} of ${pools.messages.max} today · ${pools.credits?.current} credits · team ${(pools.spend.max - pools.spend.current).toFixed(2)}¢ of $5`}
          </p>
        )}
        <nav>
          <button type="button" onClick={() => buy.mutate()}>
            Buy 5 credits
          </button>
          <button type="button" onClick={() => switchUser()}>
            {plan === 'pro' ? 'Pro plan' : 'Free plan'}: switch
          </button>
        </nav>
      </header>
      <main>
        <p className="note">{modelName}</p>
        {messages.map((message) => (
          <p key={message.id} className={message.role}>
            {textOf(message)}
          </p>
        ))}
        {Boolean(problem) && !(refusal && ready) && (
          <p role="alert" className="problem">
            {refusal?.message ?? 'Something went wrong.'}
          </p>
        )}
      </main>
      <form action={send}>
        <input
          aria-label="Message"
          placeholder="Ask anything"
          required
          value={input}
          onChange={(event) => setInput(event.target.value)}
        />
        {isRunning ? (
          <button key="stop" type="button" onClick={stop}>
            Stop
          </button>
        ) : (
          <button key="send" type="submit" disabled={!nextMessage.ready}>
            {nextMessage.ready || !nextMessage.text ? 'Send' : `Send in ${nextMessage.text}`}
          </button>
        )}
        <button type="button" onClick={() => suggest.mutate()}>
          Suggest
        </button>
        <button type="button" disabled={!messages[0]} onClick={() => name.mutate(textOf(messages[0]))}>
          Name this chat
        </button>
      </form>
    </>
  );
}
