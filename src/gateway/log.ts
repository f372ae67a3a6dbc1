export type Log = (level: 'info' | 'warn', message: string, fields?: Record<string, unknown>) => void;

export const jsonLog: Log = (level, message, fields) => {
  process.stderr.write(`${JSON.stringify({ time: new Date().toISOString(), level, message, ...fields })}\n`);
};
