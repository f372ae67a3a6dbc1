import { failure } from './failures.js';

/** Returns a part of a plan that its type makes optional, but that the client which made the plan has filled in. */
export function required<T>(value: T | undefined): T {
  if (value === undefined)
    throw failure('badInput', 'the plan lacks a section; start releases with the client of this version');
  return value;
}
