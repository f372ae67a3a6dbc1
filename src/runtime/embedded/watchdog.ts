// Runs a program only as long as this process's parent lives. A parent that is killed outright can clean up nothing,
// but its end of the IPC channel closes; without this, an orphaned server would keep the port and the database.
import { spawn } from 'node:child_process';

const [program = '', ...args] = process.argv.slice(2);
const child = spawn(program, args, { stdio: ['ignore', 'inherit', 'inherit'] });
child.on('error', (error) => {
  console.error(error.message);
  process.exit(1);
});
child.on('exit', (code) => process.exit(code ?? 1));
process.on('message', () => child.kill('SIGTERM'));
process.on('SIGTERM', () => child.kill('SIGTERM'));
process.on('disconnect', () => child.kill('SIGKILL'));
if (!process.connected) child.kill('SIGKILL');
