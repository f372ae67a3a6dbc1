// Is preloaded into a measured process. On SIGUSR2 it collects garbage, and prints how much memory is still in use.
let asked = 0;
process.on('SIGUSR2', () => {
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  console.error(`retained ${++asked}: ${heapUsed + external}`);
});
