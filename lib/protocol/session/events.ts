export type ConnectionEvent =
  /** SETUP was accepted. */
  | 'established'
  /** The transport is lost, and the session waits for another. */
  | 'suspended'
  | 'resumed'
  | 'lease-granted'
  | 'lease-received'
  /** No new calls are taken. */
  | 'closing'
  | 'closed';
