/**
 * The part of a WebSocket that a connection needs, so that Node, a browser and a simulator can each supply
 * it.
 */

export interface Socket {
  /** Bytes accepted by `send` and not yet handed to the network. */
  readonly buffered: number;
  /**
   * Bytes received so far, if the platform reports them. A rising count shows that a large frame is arriving.
   */
  readonly received: number;
  send(data: string | Uint8Array): void;
  /** Sends what is buffered, then hangs up. */
  close(): void;
  /** Hangs up at once. */
  destroy(): void;
}

/** A socket's callbacks. None is called before `Transport.open` has returned. */
export interface SocketEvents {
  opened(): void;
  message(data: string | Uint8Array): void;
  closed(reason: string): void;
}

export interface Transport {
  /** True on a platform where `received` stays 0. Nodes are then asked to send large frames in pieces. */
  readonly hidesProgress?: boolean;
  open(url: string, events: SocketEvents): Socket;
  /** Runs a task once the present burst of calls is over, so that they share a frame. */
  defer(task: () => void): void;
}
