// Makes plans with the built-in adapters, as a client without plugins does.
import { createRegistry } from '#slipway/activities/registry.js';
import * as autoscale from '#slipway/src/spec/plan/autoscale.js';
import * as drill from '#slipway/src/spec/plan/drill.js';
import * as release from '#slipway/src/spec/plan/release.js';

export const planRelease = (request) => release.planRelease(request, createRegistry());
export const planDrill = (request) => drill.planDrill(request, createRegistry());
export const planAutoscale = (spec) => autoscale.planAutoscale(spec, createRegistry());
