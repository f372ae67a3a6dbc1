// Runs a command in a network namespace that has only loopback. The test cluster's pod addresses are added to that
// interface, because Kubernetes does not allow an endpoint in 127.0.0.0/8.
import { spawnSync } from 'node:child_process';
import { findTemporal } from '../dist/src/runtime/embedded/binary.js';

// The namespace has no network, so Temporal must be downloaded first.
await findTemporal(console.error);
const setUp = 'PATH="$PATH:/usr/sbin"; ip link set lo up && ip address add 10.77.0.1/16 dev lo && exec "$@"';
const asRoot = process.getuid() === 0 ? [] : ['--map-root-user'];
const { status } = spawnSync('unshare', [...asRoot, '--net', 'sh', '-c', setUp, 'sh', ...process.argv.slice(2)], {
  stdio: 'inherit',
  env: { ...process.env, SLIPWAY_TEST_NETWORK: 'own' },
});
process.exit(status ?? 1);
