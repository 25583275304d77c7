import { cookies } from 'next/headers';

const USERS = {
  free: { id: 'free-user', plan: 'free', team: 'example-team', timeZone: 'Europe/Paris' },
  pro: { id: 'pro-user', plan: 'pro', team: 'example-team', timeZone: 'America/New_York' },
};

/** The example believes a cookie. A real app takes the user from its session. */
export async function currentUser() {
  return (await cookies()).get('user')?.value === 'pro' ? USERS.pro : USERS.free;
}
