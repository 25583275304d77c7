import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { Browser } from 'playwright-core';

/** Starts the Chromium named by CHROMIUM_PATH, or the one on the PATH. */
export async function launchBrowser(): Promise<Browser> {
  const onPath = (process.env.PATH ?? '').split(delimiter).map((dir) => join(dir, 'chromium'));
  const executablePath = process.env.CHROMIUM_PATH ?? onPath.find(existsSync);
  if (!executablePath)
    throw new Error('No chromium on the PATH. "npm test" installs it, or set CHROMIUM_PATH.');
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--disable-background-networking',
    '--disable-component-update',
  ];
  // Loaded here, because it would add a second to the start of every process that uses the testkit.
  const { chromium } = await import('playwright-core');
  return chromium.launch({ executablePath, args });
}
