// The keys of what the library's layers ask of a client or a peer. The types hide these members, so under a name a
// subclass would replace them without knowing.
export const CALLER = Symbol('caller');
export const CALL = Symbol('call');
export const EMIT = Symbol('emit');
export const SET_ROUTER = Symbol('setRouter');
