export interface Post {
  id: number;
  title: string;
}

export interface Draft {
  title: string;
}

export interface PostsApi {
  request: {
    'posts.byId.{id}': () => Post;
    'posts.create': (draft: Draft) => Post;
    'posts.count': (search?: string) => number;
    'posts.remove.{id}': () => void;
    'posts.on.{day:\\d{4}-\\p{L}{3}}.by.{author}.{*rest}': () => Post[];
    '{"cmd":"sum"}': (numbers: number[]) => number;
  };
  stream: {
    'posts.all': () => Post;
    'posts.search': (text: string) => Post;
  };
  emit: {
    'posts.viewed': (post: Post) => void;
    'posts.flush': () => void;
    'posts.touch.{id}': () => void;
  };
  channel: {
    'posts.import': (draft: Draft) => number;
    'posts.importTo.{blog}': (draft: Draft) => number;
  };
}
