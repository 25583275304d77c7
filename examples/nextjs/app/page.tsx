import { model } from '../server/model';
import { currentUser } from '../server/users';
import { Chat } from './chat';
import { Providers } from './providers';

export default async function Page() {
  const { id, plan } = await currentUser();
  // The key gives each user a cache of their own.
  return (
    <Providers key={id}>
      <Chat
        plan={plan}
        modelName={model.modelId === 'scripted' ? 'Scripted model: no AI is called' : model.modelId}
      />
    </Providers>
  );
}
