// Starts a real Alertmanager, in which a test fires, resolves and silences alerts.
import { freePort, scratch, until } from './helpers.mjs';
import { launch } from './processes.mjs';
import { call } from './servers.mjs';
import { programPath } from './third-party.mjs';

const HOUR_MS = 3_600_000;
const inMs = (ms) => new Date(Date.now() + ms).toISOString();

/** The server sends no notifications. An alert labelled `inhibits: yes` inhibits those with `inhibited: yes`. */
export async function alertmanager(context) {
  const port = await freePort();
  const { dir, write } = scratch(context);
  const config = write('alertmanager.yml', {
    route: { receiver: 'nobody' },
    receivers: [{ name: 'nobody' }],
    inhibit_rules: [{ source_matchers: ['inhibits="yes"'], target_matchers: ['inhibited="yes"'] }],
  });
  const url = `http://127.0.0.1:${port}`;
  const args = [
    `--config.file=${config}`,
    `--storage.path=${dir}/data`,
    `--web.listen-address=127.0.0.1:${port}`,
    '--cluster.listen-address=',
  ];

  async function post(path, body) {
    const headers = { 'content-type': 'application/json' };
    const { status, text, json } = await call(`${url}/api/v2/${path}`, { method: 'POST', headers, body });
    if (status !== 200) throw new Error(`Alertmanager answered ${status}: ${text}`);
    return json;
  }
  const send = (alerts, endsAt) =>
    post(
      'alerts',
      alerts.map((labels) => ({ labels, startsAt: inMs(-1000), endsAt })),
    );
  const self = {
    url,
    async start() {
      self.proc = launch(context, programPath('prometheus-alertmanager'), args);
      await until('Alertmanager is ready', async () => (await call(`${url}/-/ready`)).status === 200);
      return self;
    },
    fire: (...alerts) => send(alerts, inMs(HOUR_MS)),
    resolve: (...alerts) => send(alerts, inMs(0)),
    /** Silences the alerts with this name, and returns a function that ends the silence. */
    async silence(value) {
      const matchers = [{ name: 'alertname', value, isRegex: false }];
      const times = { startsAt: inMs(0), endsAt: inMs(HOUR_MS) };
      const { silenceID } = await post('silences', { matchers, ...times, createdBy: 'test', comment: 'test' });
      return () => call(`${url}/api/v2/silence/${silenceID}`, { method: 'DELETE' });
    },
  };
  return self.start();
}
