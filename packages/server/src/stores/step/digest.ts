import { sha512 } from '@noble/hashes/sha2.js';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';

/** The SHA-512 of a value's JSON, in hex. JSON keeps lone surrogates apart, which UTF-8 does not. */
export function digest(value: unknown): string {
  return bytesToHex(sha512(utf8ToBytes(JSON.stringify(value))));
}
