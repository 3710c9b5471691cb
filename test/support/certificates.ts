import { generate } from 'selfsigned';

/** PEM texts, named as Node's TLS options name them. */
export interface Identity {
  key: string;
  cert: string;
}

type Extensions = NonNullable<NonNullable<Parameters<typeof generate>[1]>['extensions']>;

async function issue(commonName: string, extensions: Extensions, ca?: Identity): Promise<Identity> {
  const pems = await generate([{ name: 'commonName', value: commonName }], {
    keyType: 'ec',
    algorithm: 'sha256',
    notBeforeDate: new Date(Date.now() - 3_600_000),
    extensions,
    ca,
  });
  return { key: pems.private, cert: pems.cert };
}

/**
 * A new authority, with a certificate for a server (localhost, 127.0.0.1 and `serverNames`) and one for a client
 * whose common name is `alice`.
 */
export async function makeCertificates(serverNames: string[] = []) {
  const authority = await issue(`Test authority ${crypto.randomUUID()}`, [
    { name: 'basicConstraints', cA: true, critical: true },
    { name: 'keyUsage', keyCertSign: true, critical: true },
  ]);
  const names = ['localhost', ...serverNames].map((value) => ({ type: 2 as const, value }));
  const server = await issue(
    'localhost',
    [{ name: 'subjectAltName', altNames: [...names, { type: 7, ip: '127.0.0.1' }] }],
    authority,
  );
  const client = await issue('alice', [{ name: 'extKeyUsage', clientAuth: true }], authority);
  return { ca: authority.cert, server, client };
}
