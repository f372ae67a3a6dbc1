import { alb } from './alb.js';
import { gateway } from './gateway.js';
import { grpcRoute } from './grpc-route.js';
import { haproxy } from './haproxy.js';
import { httpRoute } from './http-route.js';
import { istio } from './istio.js';
import { nginx } from './nginx.js';
import { traefik } from './traefik.js';

/** The built-in routers, in the order in which messages name them. */
export const ROUTERS = [gateway, httpRoute, istio, alb, nginx, haproxy, traefik, grpcRoute] as const;
