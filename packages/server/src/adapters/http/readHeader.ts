/** The headers of a fetch request, or of Node's. */
export type RequestHeaders =
  { get(name: string): string | null } | Record<string, string | string[] | undefined>;

export function readHeader(headers: RequestHeaders, name: string): string | undefined {
  if (typeof headers.get === 'function') return headers.get(name) ?? undefined;
  return (headers as Record<string, string | string[] | undefined>)[name.toLowerCase()]?.toString();
}
