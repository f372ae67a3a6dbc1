import { z } from 'zod';
import { placeholdersIn } from '../../common/template.js';
import { expected } from './values.js';

/** Text that may hold the `allowed` placeholders, such as `{{service}}`, and no others. */
export function template(allowed: string[]) {
  return z
    .string(expected('text in quotes'))
    .max(4000, 'may have 4,000 characters at most')
    .superRefine((text, context) => {
      const unknown = placeholdersIn(text).find((name) => !allowed.includes(name));
      if (unknown === undefined) return;
      const message = `has the unknown placeholder {{${unknown}}}; there are ${allowed.join(', ')}`;
      context.addIssue({ code: 'custom', message });
    });
}

export const SIDE_PLACEHOLDERS = ['service', 'side', 'version', 'backend', 'candidateVersion'];

/** Text that is filled in once for each side. */
export const perSide = template(SIDE_PLACEHOLDERS);

/** Whether a text has a placeholder that differs between stable and the candidate. */
export const namesASide = (text: string): boolean =>
  placeholdersIn(text).some((name) => ['side', 'version', 'backend'].includes(name));
