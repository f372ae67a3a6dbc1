// The library's way to read a spec. It joins the parser to the adapters, which the parser itself does not import.
import { createRegistry, type PluginOptions } from '../../activities/registry.js';
import { parseServiceSpec, readServiceSpec } from '../spec/service/parse.js';
import type { ServiceSpec, ServiceSpecInput } from '../spec/service/spec.js';

/** Reads a service spec from a YAML or JSON file. */
export async function loadSpec(file: string, { plugins }: PluginOptions = {}): Promise<ServiceSpec> {
  return readServiceSpec(file, createRegistry(plugins));
}

/** Checks a spec that a program built, and fills in its defaults. */
export function parseSpec(spec: ServiceSpecInput): ServiceSpec;
/** With plugins a spec may have keys that `ServiceSpecInput` does not know, so any object is accepted and checked. */
export function parseSpec(spec: object, options: PluginOptions): ServiceSpec;
export function parseSpec(data: object, { plugins }: PluginOptions = {}): ServiceSpec {
  return parseServiceSpec({ data }, createRegistry(plugins));
}
