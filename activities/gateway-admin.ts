import { request } from 'undici';
import type { z } from 'zod';
import { codeOf, messageOf } from '../src/common/errors.js';
import { refusal } from '../src/spec/admin-api.js';
import { readSecret } from '../src/spec/secrets.js';
import type { AdapterContext, Target } from './context.js';
import { asFailure, failure } from './failures.js';
import { readBounded } from './http.js';

const TIMEOUT_MS = 3000;

export type Answer<T> = { admin: string; value: T; error?: undefined } | { admin: string; error: Error };

export interface GatewayAdmin {
  /** Asks every replica at once. One that fails does not keep the others from being asked. */
  ask<T>(part: string, schema: z.ZodType<T>, write?: object): Promise<Answer<T>[]>;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function failureOf(admin: string, status: number, body: unknown): Error {
  const said = (body as { error?: unknown } | undefined)?.error;
  const refused = refusal.safeParse(body).data?.refused;
  if (status === 409 && refused)
    return failure(refused === 'lapsed' ? 'lapsed' : 'refused', `gateway ${admin}: ${said}`);
  if (typeof said !== 'string')
    return failure('unavailable', `${admin} answered ${status}, and not as a gateway's admin API`);
  return failure(
    status === 404 || status === 400 ? 'badInput' : 'unavailable',
    `gateway ${admin} answered ${status}: ${said}`,
  );
}

export function gatewayAdmin({ service, traffic: { gateway } }: Target, { env, signal }: AdapterContext): GatewayAdmin {
  async function askOne<T>(admin: string, part: string, schema: z.ZodType<T>, write?: object): Promise<T> {
    const token = gateway.token && readSecret(gateway.token, env);
    const timeout = AbortSignal.timeout(TIMEOUT_MS);
    let status: number;
    let text: string;
    try {
      const reply = await request(`${admin}/v1/routes/${gateway.route ?? service}${part}`, {
        method: write ? 'PUT' : 'GET',
        headers: { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) },
        body: write && JSON.stringify(write),
        signal: AbortSignal.any([signal, timeout]),
      });
      status = reply.statusCode;
      text = await readBounded(reply.body);
    } catch (error) {
      const why = timeout.aborted ? `no answer in ${TIMEOUT_MS / 1000}s` : (codeOf(error) ?? messageOf(error));
      throw failure('unavailable', `gateway ${admin} cannot be reached (${why})`);
    }
    const parsed = status === 200 ? schema.safeParse(parseJson(text)) : undefined;
    if (parsed?.success) return parsed.data;
    // An error may quote the request, and it goes into workflow history.
    throw failureOf(
      admin,
      status,
      parseJson(token ? text.replaceAll(JSON.stringify(token).slice(1, -1), '***') : text),
    );
  }

  return {
    ask: (part, schema, write) =>
      Promise.all(
        gateway.admin.map((admin) =>
          askOne(admin, part, schema, write).then(
            (value) => ({ admin, value }),
            (error: unknown) => ({ admin, error: asFailure(error) }),
          ),
        ),
      ),
  };
}
