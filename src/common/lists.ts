export const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);

export const sameMembers = (a: readonly string[], b: readonly string[]): boolean =>
  a.every((item) => b.includes(item)) && b.every((item) => a.includes(item));
