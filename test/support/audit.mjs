// Reads the audit trail in the status of a run.

export const actions = (status) => status.audit.map(({ action }) => action);

/** Returns the candidate's weight after each traffic shift, in order. */
export const weightsSet = (status) =>
  status.audit.filter(({ action }) => action === 'shifted').map(({ reason }) => Number(/(\d+)%/.exec(reason)[1]));
