// Vitest's global set-up for the Kubernetes tests.
import { cleanups } from '../helpers.mjs';
import { apiServer } from './api-server.mjs';

/** Starts one API server for all suites. Each test has a namespace of its own. */
export default async function setUp(project) {
  const context = cleanups();
  try {
    project.provide('cluster', await apiServer(context));
  } catch (error) {
    await context.run();
    throw error;
  }
  return context.run;
}
