import { Redis } from '@upstash/redis/cloudflare';
import { createApp } from './app.mjs';

// One system for all requests, as a Worker would have it.
let app;

export default {
  fetch(request, { url, token }) {
    app ??= createApp(new Redis({ url, token, enableTelemetry: false }));
    return app(request);
  },
};
