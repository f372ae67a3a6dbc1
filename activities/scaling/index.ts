import { asg } from './asg.js';
import { hpa, keda, kubernetes } from './kubernetes.js';

/** What a scaler can resize, in the order in which messages name them. */
export const SCALE_TARGETS = [kubernetes, hpa, keda, asg] as const;
