import { type ErrorCode, messageOf, SlipwayError } from '../../common/errors.js';

/** An id of 0 wants no answer. */
type Message =
  | [kind: 'call', id: number, method: string, args: unknown[]]
  | [kind: 'answer', id: number, value: unknown]
  | [kind: 'error', id: number, message: string, code: ErrorCode | undefined];

export interface Port {
  send(messages: Message[]): void;
  listen(listener: (messages: Message[]) => void): void;
}

type Method = (...args: never[]) => unknown;
export type MethodOf<T> = { [Key in keyof T]: T[Key] extends Method ? Key : never }[keyof T] & string;
export type ArgsOf<T, Key extends keyof T> = T[Key] extends (...args: infer Args) => unknown ? Args : never;
export type ResultOf<T, Key extends keyof T> = T[Key] extends (...args: never[]) => infer Result
  ? Awaited<Result>
  : never;

/** Calls between two processes. They begin in the order in which they were made, and those of one turn travel together. */
export class Channel<Remote> {
  readonly #open = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
  #outgoing: Message[] = [];
  #serial = 0;
  #ended: Error | undefined;

  constructor(
    private readonly port: Port,
    private readonly local: object,
  ) {
    port.listen((messages) => {
      for (const message of messages) this.#receive(message);
    });
  }

  ask<Key extends MethodOf<Remote>>(method: Key, ...args: ArgsOf<Remote, Key>): Promise<ResultOf<Remote, Key>> {
    if (this.#ended) return Promise.reject(this.#ended);
    return new Promise((resolve, reject) => {
      this.#open.set(++this.#serial, { resolve, reject });
      this.#send(['call', this.#serial, method, args]);
    });
  }

  tell<Key extends MethodOf<Remote>>(method: Key, ...args: ArgsOf<Remote, Key>): void {
    this.#send(['call', 0, method, args]);
  }

  /** The other process is gone. */
  end(error: Error): void {
    this.#ended = error;
    for (const { reject } of this.#open.values()) reject(error);
    this.#open.clear();
  }

  #send(message: Message): void {
    if (this.#ended || this.#outgoing.push(message) > 1) return;
    setImmediate(() => {
      const messages = this.#outgoing;
      this.#outgoing = [];
      this.port.send(messages);
    });
  }

  #receive(message: Message): void {
    if (message[0] === 'call') {
      void this.#answer(message[1], message[2], message[3]);
      return;
    }
    const waiter = this.#open.get(message[1]);
    this.#open.delete(message[1]);
    if (message[0] === 'answer') waiter?.resolve(message[2]);
    else waiter?.reject(message[3] ? new SlipwayError(message[3], message[2]) : new Error(message[2]));
  }

  async #answer(id: number, method: string, args: unknown[]): Promise<void> {
    try {
      const value = await Reflect.apply(Reflect.get(this.local, method), this.local, args);
      if (id) this.#send(['answer', id, value]);
    } catch (error) {
      // Nobody would hear of it, and a process that has missed an order must not go on serving.
      if (!id) throw error;
      this.#send(['error', id, messageOf(error), error instanceof SlipwayError ? error.code : undefined]);
    }
  }
}
