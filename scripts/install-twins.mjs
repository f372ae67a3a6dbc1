// Installs the programs that `npm run bench -- twins` releases. It needs Maven, pip, Go and npm.
import { install } from './install.mjs';
import {
  GO_HTTPBIN,
  goHttpbinTools,
  HTTPBIN,
  httpbinTools,
  JSON_SERVER,
  jsonServerTools,
  WIREMOCK,
  wiremockTools,
} from './tools.mjs';

install('WireMock', wiremockTools, (draft, run) =>
  run('mvn', [
    '--quiet',
    '--batch-mode',
    'dependency:copy',
    `-Dartifact=${WIREMOCK}`,
    `-DoutputDirectory=${draft}`,
    '-Dmdep.stripVersion',
  ]),
);

install('httpbin and gunicorn', httpbinTools, (draft, run) =>
  run('python3', ['-m', 'pip', 'install', '--quiet', '--target', draft, ...HTTPBIN]),
);

install('json-server', jsonServerTools, (draft, run) =>
  run('npm', ['install', '--silent', '--ignore-scripts', '--prefix', draft, JSON_SERVER]),
);

install('go-httpbin', goHttpbinTools, (draft, run) =>
  run('go', ['install', GO_HTTPBIN], { env: { ...process.env, GOBIN: draft } }),
);
