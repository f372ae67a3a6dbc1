// Runs httpbin, a Flask application, under gunicorn. It has no setting for a fault, so a WSGI middleware injects them.
import { httpbinTools } from '../../scripts/tools.mjs';
import { endpoint, upTo } from './traffic.mjs';

const wrapper = ({ delayMs = 0, broken }) => `
import time
from httpbin import app as httpbin

DELAY, BROKEN = ${delayMs / 1000}, ${broken ? 'True' : 'False'}

def app(environ, start_response):
    if DELAY:
        time.sleep(DELAY)
    if BROKEN and environ["REQUEST_METHOD"] == "DELETE":
        start_response("500 Internal Server Error", [("Content-Length", "0")])
        return []
    return httpbin(environ, start_response)
`;

const RARE = 'DELETE /anything/orders/{n}';

export const httpbin = {
  folder: httpbinTools,
  warmRequests: 5000,
  slowerByMs: 4,
  rare: RARE,
  endpoints: [
    endpoint(38, 'GET /anything/items/{n}', { ids: 5000 }),
    endpoint(20, 'GET /get', { query: () => `q=term${upTo(500)}` }),
    endpoint(15, 'GET /bytes/{n}', { ids: 1000 }),
    endpoint(10, 'GET /html'),
    endpoint(10, 'POST /post', { body: () => ({ item: upTo(5000), count: upTo(3) }) }),
    endpoint(5, 'GET /gzip'),
    endpoint(2, RARE, { ids: 9000 }),
  ],
  command({ port, write }, fault) {
    write('wrapped.py', wrapper(fault));
    const serving = ['--bind', `127.0.0.1:${port}`, '--threads', '4', '--keep-alive', '75', '--graceful-timeout', '1'];
    return {
      program: 'python3',
      args: ['-m', 'gunicorn', ...serving, '--no-control-socket', 'wrapped:app'],
      env: { PYTHONPATH: httpbinTools },
    };
  },
};
