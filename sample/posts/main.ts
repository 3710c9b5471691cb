import { closeOnSignal } from '../common/lifecycle.js';
import { startPosts } from './start.js';

const { httpUrl, tcpUrl, close } = await startPosts(process.env);
closeOnSignal(close);

const database = process.env.DATABASE_URL ? 'PostgreSQL' : 'PGlite, in memory. Set DATABASE_URL to keep posts';
const json = `-H 'content-type: application/json' -d`;
console.log(`
The posts sample is running on ${database}.

  Service  ${tcpUrl}

  Create   curl ${httpUrl}/posts ${json} '{"title":"Hello","body":"A first post"}'
  Read     curl ${httpUrl}/posts/1
  Update   curl -X PATCH ${httpUrl}/posts/1 ${json} '{"title":"Hello again"}'
  List     curl ${httpUrl}/posts
  Search   curl '${httpUrl}/posts?q=first'
  Delete   curl -X DELETE ${httpUrl}/posts/1

Press Ctrl-C to stop.
`);
