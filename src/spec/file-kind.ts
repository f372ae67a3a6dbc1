import type { SourceDocument } from './parse/document.js';

/** By the one key that each needs. With both or neither, by which knows more of the keys, for which both are loaded. */
export async function isGatewayConfig({ data }: SourceDocument): Promise<boolean> {
  const keys = Object.keys(data ?? {});
  if (keys.includes('routes') !== keys.includes('service')) return keys.includes('routes');
  const [{ gatewayConfig }, { serviceSpec }] = await Promise.all([
    import('./gateway/config.js'),
    import('./service/spec.js'),
  ]);
  const known = (shape: object): number => keys.filter((key) => key in shape).length;
  return known(gatewayConfig.shape) > known(serviceSpec.shape);
}
