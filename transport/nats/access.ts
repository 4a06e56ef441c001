/** How to be let in to a NATS server. Each field is content, not the name of a file. */
export interface Access {
  /** With `password`. */
  readonly user?: string | undefined;
  /** With `user`. */
  readonly password?: string | undefined;
  /** A user's seed, which starts with `SU`. */
  readonly nkeySeed?: string | undefined;
  /** The text of a .creds file. */
  readonly creds?: string | undefined;
  /** In PEM. WebSocket connections use the runtime's own certificates instead. */
  readonly tls?: { ca?: string; cert?: string; key?: string } | undefined;
}
