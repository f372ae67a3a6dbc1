import { type ErrorCode, messageOf, SlipwayError } from '../../common/errors.js';

/** A call with an id of 0 wants no answer. */
type Message =
  | [kind: 'call', id: number, method: string, args: unknown[]]
  | [kind: 'answer', id: number, value: unknown]
  | [kind: 'error', id: number, message: string, code: ErrorCode | undefined];

export interface RpcPort {
  send(messages: Message[]): void;
  listen(listener: (messages: Message[]) => void): void;
}

type Method = (...args: never[]) => unknown;
export type MethodOf<T> = { [Key in keyof T]: T[Key] extends Method ? Key : never }[keyof T] & string;
export type ArgsOf<T, Key extends keyof T> = T[Key] extends (...args: infer Args) => unknown ? Args : never;
export type ResultOf<T, Key extends keyof T> = T[Key] extends (...args: never[]) => infer Result
  ? Awaited<Result>
  : never;

/**
 * Calls methods in another process, and serves that process's calls on `local`. Calls start in the order in which they
 * were made, and those of one turn of the event loop travel in one message.
 */
export class RpcChannel<Remote> {
  readonly #pending = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
  #outgoing: Message[] = [];
  #lastId = 0;
  #closedBy: Error | undefined;

  constructor(
    private readonly port: RpcPort,
    private readonly local: object,
  ) {
    port.listen((messages) => {
      for (const message of messages) this.#receive(message);
    });
  }

  /** Calls a remote method, and resolves to its result. */
  ask<Key extends MethodOf<Remote>>(method: Key, ...args: ArgsOf<Remote, Key>): Promise<ResultOf<Remote, Key>> {
    if (this.#closedBy) return Promise.reject(this.#closedBy);
    return new Promise((resolve, reject) => {
      this.#pending.set(++this.#lastId, { resolve, reject });
      this.#send(['call', this.#lastId, method, args]);
    });
  }

  /** Calls a remote method, and does not wait for it. */
  tell<Key extends MethodOf<Remote>>(method: Key, ...args: ArgsOf<Remote, Key>): void {
    this.#send(['call', 0, method, args]);
  }

  /** Rejects every pending and future call, once the other process has exited. */
  close(error: Error): void {
    this.#closedBy = error;
    for (const { reject } of this.#pending.values()) reject(error);
    this.#pending.clear();
  }

  #send(message: Message): void {
    if (this.#closedBy || this.#outgoing.push(message) > 1) return;
    setImmediate(() => {
      const messages = this.#outgoing;
      this.#outgoing = [];
      this.port.send(messages);
    });
  }

  #receive(message: Message): void {
    if (message[0] === 'call') {
      const [, id, method, args] = message;
      void this.#handleCall(id, method, args);
      return;
    }
    const [, id] = message;
    const call = this.#pending.get(id);
    this.#pending.delete(id);
    if (message[0] === 'answer') {
      call?.resolve(message[2]);
      return;
    }
    const [, , text, code] = message;
    call?.reject(code ? new SlipwayError(code, text) : new Error(text));
  }

  async #handleCall(id: number, method: string, args: unknown[]): Promise<void> {
    try {
      const value = await Reflect.apply(Reflect.get(this.local, method), this.local, args);
      if (id) this.#send(['answer', id, value]);
    } catch (error) {
      // No caller would hear of this error, so it ends the process. One that has missed a change must not go on
      // serving.
      if (!id) throw error;
      this.#send(['error', id, messageOf(error), error instanceof SlipwayError ? error.code : undefined]);
    }
  }
}
