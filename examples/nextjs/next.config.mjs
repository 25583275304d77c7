// Keeps `next dev` from writing files into the example.
export default { agentRules: false, experimental: { agentUpgrade: false } };
