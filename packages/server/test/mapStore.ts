/** A store on the public contract alone, whose text a test can see. It deletes what has expired. */
export function mapStore(values = new Map()) {
  const expiries = new Map();
  return {
    values,
    expiries,
    apply(step) {
      const read = (key) => ((expiries.get(key) ?? Infinity) > step.now ? values.get(key) : undefined);
      const { writes, outcome } = step.run(step.keys.map(read));
      for (const { key, value, expiresAt } of writes) {
        values.set(key, value);
        expiries.set(key, expiresAt);
      }
      return outcome;
    },
  };
}

/** `mapStore` with the optional methods. */
export function listingStore() {
  const store = mapStore();
  const { values, expiries } = store;
  return {
    ...store,
    listKeys: (start) =>
      [...values]
        .filter(([key]) => key.startsWith(start))
        .map(([key, value]) => ({ key, value, expiresAt: expiries.get(key) ?? null })),
    removeKeys(keys) {
      for (const key of keys) values.delete(key);
    },
  };
}

/** As much of a Durable Object's storage as a step needs. */
export function objectStorage(values = new Map()) {
  return {
    values,
    get: async (key) => values.get(key),
    put: async (key, value) => void values.set(key, value),
    getAlarm: async () => null,
    setAlarm: async () => {},
  };
}

/** A Durable Object binding whose objects are of this class. */
export function objectNamespace(ChargeObject) {
  const objects = new Map();
  function send(name, body) {
    if (!objects.has(name)) objects.set(name, { storage: objectStorage(), turn: undefined });
    const object = objects.get(name);
    // The platform lets one request in at a time.
    const run = () => new ChargeObject(object).fetch({ text: async () => body });
    object.turn = Promise.resolve(object.turn).then(run, run);
    return object.turn;
  }
  const get = (name) => ({ fetch: (_, { body }) => send(name, body) });
  return { objects, send, idFromName: String, get };
}

/** A binding whose objects have these values, in the form in which every release has stored them. */
export function objectsWith(ChargeObject, values) {
  const namespace = objectNamespace(ChargeObject);
  for (const [key, value] of Object.entries(values)) {
    const name = /^.*\}/.exec(key)?.[0] ?? key;
    if (!namespace.objects.has(name)) namespace.objects.set(name, { storage: objectStorage() });
    namespace.objects.get(name).storage.values.set(key, [value, null]);
  }
  return namespace;
}
