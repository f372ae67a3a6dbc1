// Puts off writes to sockets until the event loop has read from all that are ready. A write wakes the process at the
// other end, which costs far more than the write itself, and writes that follow each other closely share one waking.

export interface BatchedWrite {
  flush(): void;
}

let waiting: BatchedWrite[] = [];

function flushAll(): void {
  const batch = waiting;
  waiting = [];
  for (const write of batch) write.flush();
}

export function batchWrite(write: BatchedWrite): void {
  if (waiting.push(write) === 1) setImmediate(flushAll);
}
