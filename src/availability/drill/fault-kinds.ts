// What a drill's workflow needs to know of a kind of fault. A workflow cannot load the adapters to ask them.
import type { Fault } from '../../spec/service/drills.js';

/** Whether a fault's target refuses an injection that arrives after its undo. False is the safe answer for a new kind. */
export const refusesLateInjection = ({ gateway, kubernetes }: Fault): boolean => (gateway ?? kubernetes) !== undefined;
