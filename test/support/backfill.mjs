// Starts a real Prometheus whose storage is backfilled with past samples.
import { freePort, scratch, until } from './helpers.mjs';
import { launch } from './processes.mjs';
import { call } from './servers.mjs';
import { programPath } from './third-party.mjs';

function openMetrics(series) {
  const lines = Object.entries(series).flatMap(([name, points]) =>
    points.map(({ time, load }) => `${name} ${load} ${time / 1000}\n`),
  );
  return `${lines.join('')}# EOF\n`;
}

/**
 * `series` maps a name such as `load{service="shop"}` to its points, oldest first. `targets` maps a job to a URL that
 * is scraped each second from then on. The server can be killed, and started again.
 */
export async function backfilledPrometheus(context, series, targets = {}) {
  const port = await freePort();
  const { dir, write } = scratch(context);
  // With the default blocks of two hours, promtool would read the whole file again for each of hundreds.
  const create = ['tsdb', 'create-blocks-from', 'openmetrics', '--max-block-duration=2000h'];
  const history = write('history.txt', openMetrics(series));
  const { code, stderr } = await launch(context, programPath('promtool'), [...create, history, `${dir}/data`]).exited;
  if (code !== 0) throw new Error(`promtool could not backfill:\n${stderr}`);

  const jobs = Object.entries(targets).map(([job_name, url]) => ({
    job_name,
    static_configs: [{ targets: [new URL(url).host] }],
  }));
  const args = [
    `--config.file=${write('prometheus.yml', { global: { scrape_interval: '1s' }, scrape_configs: jobs })}`,
    `--storage.tsdb.path=${dir}/data`,
    '--storage.tsdb.retention.time=10y',
    `--web.listen-address=127.0.0.1:${port}`,
  ];
  const self = {
    url: `http://127.0.0.1:${port}`,
    async start() {
      self.proc = launch(context, programPath('prometheus'), args);
      await until(
        () => `Prometheus is ready; it said:\n${self.proc.stderr}`,
        async () => (await call(`${self.url}/-/ready`)).status === 200,
      );
      return self;
    },
  };
  return self.start();
}
