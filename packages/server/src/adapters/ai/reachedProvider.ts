const UNREADABLE_ANSWER = /^AI_(JSONParse|TypeValidation|InvalidResponseData|EmptyResponseBody)Error$/;
/** Of Node, Bun, Deno and Workers: the connection broke or went silent once it was open. */
const LOST =
  /^(UND_ERR_(SOCKET|HEADERS_TIMEOUT|BODY_TIMEOUT)|ECONNRESET|ConnectionClosed|TimeoutError|read ETIMEDOUT)|connection (lost|closed before message)/i;

/** Whether the provider had the request, and did not reject it, when the call failed. It then bills the owner. */
export function reachedProvider(error: unknown): boolean {
  const { statusCode, name } = Object(error);
  if (statusCode >= 400) return false;
  if (statusCode < 400 || UNREADABLE_ANSWER.test(name)) return true;
  for (
    let [cause, depth] = [Object(error), 0];
    cause && depth < 10;
    [cause, depth] = [cause.cause, depth + 1]
  ) {
    if (/before secure TLS/.test(cause.message)) return false;
    if ([cause.code, cause.name, cause.message].some((text) => LOST.test(text))) return true;
  }
  return false;
}
