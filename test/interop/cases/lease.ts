import { expect } from '@jest/globals';
import type { Side } from '../harness/side.js';
import type { Stage } from '../harness/stage.js';
import type { Role, Wire } from '../harness/wire.js';
import { type Cases, echo } from './case.js';

const LEASING = { client: { lease: true, keepAliveMs: 50 }, server: { lease: true } };

/** A few keepalives later, both ends have acted on everything that they were sent before. */
function settle(wire: Wire): Promise<void> {
  return wire.until('client', 'KEEPALIVE', wire.sent('client', 'KEEPALIVE').length + 3);
}

async function grant(requests: number, responder: Side, from: Role, wire: Wire): Promise<void> {
  const sent = wire.until(from, 'LEASE', wire.sent(from, 'LEASE').length + 1);
  await responder.grant(requests);
  await sent;
  await settle(wire);
}

async function staysWithinLease(stage: Stage, granter: Role, caller: Role): Promise<void> {
  const { wire, [granter]: responder, [caller]: requester } = await stage.connect(LEASING);
  await settle(wire);
  await grant(2, responder, granter, wire);
  expect(await requester.call(echo('one'))).toEqual(['one']);
  expect(await requester.call(echo('two'))).toEqual(['two']);

  const third = requester.attempt(echo('three'));
  await settle(wire);
  expect(wire.sent(caller, 'REQUEST_RESPONSE')).toHaveLength(2);

  await grant(1, responder, granter, wire);
  // Without a lease some libraries hold a call, and others fail it at once.
  const { items, error } = await third;
  expect(error ? await requester.call(echo('three')) : items).toEqual(['three']);
  expect(wire.sent(granter, 'ERROR')).toEqual([]);
}

export const lease: Cases = {
  'lease from the server': (stage) => staysWithinLease(stage, 'server', 'client'),
  'lease from the client': (stage) => staysWithinLease(stage, 'client', 'server'),
};
