// A fake kubelet, which runs each pod as a real HTTP server on an address of its own.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { certificate } from '../certificates.mjs';

const WAITING = {
  crash: { reason: 'CrashLoopBackOff', message: 'back-off 20s restarting failed container' },
  absent: { reason: 'ImagePullBackOff', message: 'Back-off pulling image: ErrImagePull: not found' },
  hiccup: { reason: 'ImagePullBackOff', message: 'Back-off pulling image: ErrImagePull: i/o timeout' },
};

let lastAddress = 256 * (1 + 50 * Number(process.env.VITEST_POOL_ID ?? 0));

/** Registers a node that serves its pods' logs, which the API server reads from there. */
async function startNode(context, kube, name, logs) {
  const { cert, key } = certificate(context, 'IP:10.77.0.1').pem;
  const server = createTlsServer({ cert, key }, ({ url }, response) => response.end(logs.get(url.split('/')[3])));
  await once(server.listen(0, '10.77.0.1'), 'listening');
  context.onTestFinished(() => server.close().closeAllConnections());
  await kube.apply({ apiVersion: 'v1', kind: 'Node', metadata: { name } });
  const status = {
    addresses: [{ type: 'InternalIP', address: '10.77.0.1' }],
    daemonEndpoints: { kubeletEndpoint: { Port: server.address().port } },
  };
  await kube.patch(`/api/v1/nodes/${name}`, { status }, '/status');
}

/**
 * Runs the pods of a namespace. An image's tag says how its pods behave: `bad` fails a fifth of its requests, and
 * `crash`, `absent` and `hiccup` never start. A test may replace `isReady(tag)` and `waiting(tag)`, or name a
 * tag as `failing`. A deleted pod is stopped at once, with no grace period. A Job's pod ends at once, and fails with `crash`.
 * `startPod(tag, address)` may start another kind of server, and resolves to the function that stops it.
 */
export async function kubelet(context, kube, namespace, startPod) {
  const pods = new Map();
  const self = { served: {}, copies: {}, isReady: () => true, waiting: (tag) => WAITING[tag] };
  const logs = new Map();
  await startNode(context, kube, namespace, logs);

  async function start(tag) {
    const ip = `10.77.${++lastAddress >> 8}.${lastAddress & 255}`;
    if (startPod) return { ip, stop: await startPod(tag, `${ip}:8080`) };
    const server = createServer({ keepAliveTimeout: 120_000 }, ({ headers, url }, response) => {
      const counts = headers['x-copy'] ? self.copies : self.served;
      counts[tag] = (counts[tag] ?? 0) + 1;
      const status = (tag === 'bad' || tag === self.failing) && counts[tag] % 5 === 0 ? 500 : 200;
      setTimeout(() => response.writeHead(status, { 'x-version': tag }).end(tag), url === '/slow' ? 1500 : 20);
    });
    await once(server.listen(8080, ip), 'listening');
    return { ip, stop: () => server.close().closeAllConnections() };
  }

  async function endJobPod(path, name, tag) {
    const { status, spec } = await kube.get(path);
    if (status.phase !== 'Pending') return;
    logs.set(path.split('/').at(-1), `${name} ran ${tag}\n`);
    const exitCode = Number(tag === 'crash');
    const container = {
      name,
      image: spec.containers[0].image,
      imageID: '',
      ready: false,
      restartCount: 0,
      state: { terminated: { exitCode } },
    };
    await kube.patch(
      path,
      { status: { phase: exitCode ? 'Failed' : 'Succeeded', containerStatuses: [container] } },
      '/status',
    );
  }

  async function syncPod({ metadata: { name, uid, deletionTimestamp }, spec }) {
    const path = `/api/v1/namespaces/${namespace}/pods/${name}`;
    if (deletionTimestamp) {
      pods.get(uid)?.stop();
      return kube.send('DELETE', `${path}?gracePeriodSeconds=0`);
    }
    if (!spec.nodeName)
      await kube.send('POST', `${path}/binding`, { metadata: { name }, target: { kind: 'Node', name: namespace } });
    const [{ name: container, image }] = spec.containers;
    const tag = image.split(':').at(-1);
    if (spec.restartPolicy === 'Never') return endJobPod(path, container, tag);
    if (!pods.has(uid)) pods.set(uid, await start(tag));
    const pod = pods.get(uid);
    const waiting = self.waiting(tag);
    const ready = !waiting && self.isReady(tag);
    const state = JSON.stringify([ready, waiting]);
    if (pod.state === state) return undefined;
    const status = {
      phase: 'Running',
      podIP: pod.ip,
      podIPs: [{ ip: pod.ip }],
      conditions: [{ type: 'Ready', status: ready ? 'True' : 'False', lastTransitionTime: new Date().toISOString() }],
      containerStatuses: [
        {
          name: container,
          image,
          imageID: '',
          ready,
          restartCount: waiting ? 3 : 0,
          state: waiting ? { waiting } : { running: {} },
        },
      ],
    };
    await kube.patch(path, { status }, '/status');
    pod.state = state;
    return undefined;
  }

  let running = true;
  const done = (async () => {
    for (; running; await sleep(300)) {
      // Failures are ignored, because a pod may be deleted between the list and the write.
      await Promise.allSettled((await kube.list(`/api/v1/namespaces/${namespace}/pods`)).map(syncPod));
    }
  })();
  context.onTestFinished(async () => {
    running = false;
    await done;
    for (const pod of pods.values()) pod.stop();
  });
  return self;
}
