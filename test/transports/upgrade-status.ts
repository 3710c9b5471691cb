import { WebSocket } from 'ws';

/** The HTTP status with which a WebSocket upgrade is answered. */
export function upgradeStatus(url: string, origin?: string) {
  return new Promise<number>((resolve, reject) => {
    const socket = new WebSocket(url, { origin }).on('error', reject);
    socket.on('open', () => (resolve(101), socket.terminate()));
    socket.on('unexpected-response', (_request, response) => (resolve(response.statusCode!), socket.terminate()));
  });
}
