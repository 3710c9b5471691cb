const FIRST_ID = 1_000_000;

/** 100 bytes as JSON. */
export function quote(n) {
  return {
    id: FIRST_ID + (n % FIRST_ID),
    symbol: 'ACME',
    price: 101.25,
    venue: 'XNAS',
    note: 'this quote has a hundred bytes',
  };
}

export function check(reply, n) {
  if (reply.id !== FIRST_ID + (n % FIRST_ID) || reply.price !== 101.25 || reply.note.length !== 30) {
    throw new Error(`Reply ${n} is wrong: ${JSON.stringify(reply)}`);
  }
}

if (JSON.stringify(quote(0)).length !== 100) throw new Error(`A quote has ${JSON.stringify(quote(0)).length} bytes.`);
