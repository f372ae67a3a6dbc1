import { grpc } from './grpc.js';
import { http } from './http.js';
import { mysql } from './mysql.js';
import { postgres } from './postgres.js';
import { redis } from './redis.js';
import { tcp } from './tcp.js';

/** The built-in kinds of probe, in the order in which messages name them. */
export const PROBES = [http, tcp, grpc, postgres, mysql, redis] as const;
