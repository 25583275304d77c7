/**
 * The response with the headers that it lacks, its body unread. It is copied and never changed, because its
 * headers may be immutable, or the handler may return one Response to many callers.
 */
export function withHeaders(response: Response, headers: Record<string, string>): Response {
  const missing = Object.entries(headers).filter(([name]) => !response.headers.has(name));
  // An upgrade (101) and a network error (0) cannot be constructed.
  if (missing.length === 0 || response.status < 200) return response;
  const { status, statusText } = response;
  const copy = new Response(response.body, { status, statusText, headers: new Headers(response.headers) });
  for (const [name, value] of missing) copy.headers.set(name, value);
  return copy;
}
