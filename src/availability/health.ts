/** The result of one probe. */
export interface Component {
  name: string;
  status: 'UP' | 'DOWN';
  /** Whether the service is down when this probe is. */
  critical: boolean;
  ms: number;
  /** Why the probe is down. */
  detail?: string;
}

/** The result of one round of probes. */
export interface Health {
  status: 'UP' | 'DOWN';
  components: Component[];
}

export const isDown = ({ status }: Pick<Health, 'status'>): boolean => status === 'DOWN';

/** Combines the probes' results. The service is down if any critical probe is. */
export const aggregateHealth = (components: Component[]): Health => ({
  status: components.some((one) => one.critical && isDown(one)) ? 'DOWN' : 'UP',
  components,
});

/** Says why the service is down, naming up to three critical probes. */
export function whyDown({ components }: Health): string {
  const down = components.filter((one) => one.critical && isDown(one));
  const named = down.slice(0, 3).map(({ name, detail }) => `${name}: ${detail}`);
  return [...named, ...(down.length > 3 ? [`and ${down.length - 3} more`] : [])].join('; ');
}
