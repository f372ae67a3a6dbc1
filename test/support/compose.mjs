// Runs the services of docker-compose.yml as plain processes. Each name becomes an address outside 127.0.0.0/8,
// so that a service that listens only on loopback is as unreachable as it would be in a container.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { yamlIn } from './ci.mjs';
import { root, scratch, until } from './helpers.mjs';
import { launch } from './processes.mjs';
import { programPath } from './third-party.mjs';

const textOf = (...path) => readFileSync(join(root, ...path), 'utf8');

export async function composeUp(context, temporalProgram) {
  const { services } = yamlIn('docker-compose.yml');
  const { dir, write } = scratch(context);
  const hosts = Object.fromEntries(Object.keys(services).map((name, i) => [name, `10.77.250.${i + 1}`]));
  const image = JSON.parse(/^ENTRYPOINT (.*)/m.exec(textOf('Dockerfile'))[1].replace('/slipway/', root));
  const programs = { node: process.execPath, temporal: temporalProgram, prometheus: programPath('prometheus') };
  const named = new RegExp(`\\b(${Object.keys(hosts).join('|')})(?=:\\d)`, 'g');
  const resolved = (text) => text.replace(named, (name) => hosts[name]);

  // The example specs in the image contain service names too, so they are rewritten in the same way.
  const withSpec = (arg) => (/^examples\/.*yaml$/.test(arg) ? write(basename(arg), resolved(textOf(arg))) : arg);

  /** Copies a service's volumes, and returns a function that runs a command with its paths and environment. */
  function containerFor(name) {
    const { volumes = [], environment = {} } = services[name];
    const mounts = volumes.map((volume) => volume.split(':'));
    const mounted = new RegExp(`(?<=^|[= []) ?(${mounts.map(([, at]) => at).join('|') || '$^'})(?=/|$)`, 'gm');
    const local = (text) =>
      resolved(text).replace(mounted, (all, at) => (at ? all.replace(at, join(dir, name, at)) : all));
    for (const [from, at] of mounts) {
      mkdirSync(join(dir, name, at), { recursive: true });
      for (const file of from.startsWith('.') ? readdirSync(join(root, from)) : [])
        writeFileSync(join(dir, name, at, file), local(textOf(from, file)));
    }
    const env = Object.fromEntries(Object.entries(environment).map(([key, value]) => [key, local(value)]));
    return ([first, ...args]) => launch(context, programs[first], args.map(local).map(withSpec), { cwd: root, env });
  }

  const exec = {};
  const running = {};
  // Services start in the order of the file, which lists each one after its dependencies.
  for (const [name, { build, entrypoint = build ? image : [name], command, healthcheck }] of Object.entries(services)) {
    exec[name] = containerFor(name);
    running[name] = exec[name]([...entrypoint, ...command]);
    let check;
    const isHealthy = async () => {
      check = await exec[name](healthcheck.test.slice(1)).exited;
      return check.code === 0;
    };
    const failure = () => `${name} is healthy: ${running[name].stderr}\nIts check said: ${check?.stderr}`;
    if (healthcheck) await until(failure, isHealthy, { every: 500 });
  }
  return {
    hosts,
    running,
    /** Runs a command as `docker compose exec` would. `slipway` stands for the image's entry point. */
    exec: (name, [command, ...args]) => exec[name]([...(command === 'slipway' ? image : [command]), ...args]).exited,
  };
}
