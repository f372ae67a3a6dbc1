import { UNIT_MS } from '../../common/format.js';
import type { ScalingPolicy } from '../../spec/service/scaling.js';
import type { LocalClock } from '../forecast/clock.js';

/**
 * Returns the highest scheduled floor that is in force now, or that begins before a replica asked for at the next
 * decision could serve.
 */
export function scheduledFloor({ schedule, startup, every }: ScalingPolicy, clock: LocalClock, time: number): number {
  if (schedule.length === 0) return 0;
  const weekday = clock.weekday(time);
  const now = clock.timeOfDay(time);
  const lead = startup + every;
  const until = now + lead + clock.offset(time + lead) - clock.offset(time);
  const inForce = schedule.filter(({ days, from, to }) =>
    // A window that began yesterday may still be open, and tomorrow's may be about to open.
    [-1, 0, 1].some((day) => {
      const start = day * UNIT_MS.d + from;
      const end = (to > from ? day : day + 1) * UNIT_MS.d + to;
      return days.includes((weekday + day + 7) % 7) && start < Math.max(until, now + 1) && now < end;
    }),
  );
  return Math.max(0, ...inForce.map(({ min }) => min));
}
