import { alb } from './alb.js';
import { gateway } from './gateway.js';
import { httpRoute } from './http-route.js';
import { istio } from './istio.js';

/** The built-in routers, in the order in which messages name them. */
export const ROUTERS = [gateway, httpRoute, istio, alb] as const;
