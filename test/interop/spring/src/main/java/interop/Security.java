package interop;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import io.netty.buffer.UnpooledByteBufAllocator;
import io.rsocket.Payload;
import io.rsocket.RSocket;
import io.rsocket.SocketAcceptor;
import io.rsocket.metadata.AuthMetadataCodec;
import io.rsocket.metadata.CompositeMetadata;
import io.rsocket.metadata.WellKnownAuthType;
import io.rsocket.metadata.WellKnownMimeType;
import io.rsocket.util.RSocketProxy;
import java.nio.charset.StandardCharsets;
import java.util.Map;
import javax.crypto.spec.SecretKeySpec;
import org.springframework.security.access.AccessDeniedException;
import org.springframework.security.authentication.ReactiveAuthenticationManager;
import org.springframework.security.authentication.UserDetailsRepositoryReactiveAuthenticationManager;
import org.springframework.security.authentication.UsernamePasswordAuthenticationToken;
import org.springframework.security.core.Authentication;
import org.springframework.security.core.context.ReactiveSecurityContextHolder;
import org.springframework.security.core.userdetails.MapReactiveUserDetailsService;
import org.springframework.security.core.userdetails.User;
import org.springframework.security.oauth2.jwt.NimbusReactiveJwtDecoder;
import org.springframework.security.oauth2.server.resource.authentication.BearerTokenAuthenticationToken;
import org.springframework.security.oauth2.server.resource.authentication.JwtReactiveAuthenticationManager;
import org.springframework.util.MimeType;
import reactor.core.publisher.Mono;

/**
 * Passwords and JWTs, read by rsocket-java's AuthMetadataCodec and judged by Spring Security's
 * authentication managers. The interceptor between the two stands in for spring-security-rsocket,
 * and guards SETUP and request-response only.
 */
final class Security {
  static final MimeType MIME = MimeType.valueOf(WellKnownMimeType.MESSAGE_RSOCKET_AUTHENTICATION.getString());

  private static final byte[] JWT_KEY = "a key that only the interop suite uses".getBytes(StandardCharsets.UTF_8);
  private static final ReactiveAuthenticationManager TOKENS =
      new JwtReactiveAuthenticationManager(
          NimbusReactiveJwtDecoder.withSecretKey(new SecretKeySpec(JWT_KEY, "HmacSHA256")).build());
  private static final ReactiveAuthenticationManager PASSWORDS = passwords();

  static SocketAcceptor guard(SocketAcceptor next) {
    return (setup, client) ->
        authenticate(setup)
            .switchIfEmpty(Mono.error(new AccessDeniedException("Access Denied")))
            .flatMap(user -> next.accept(setup, client).map(responder -> guard(responder, user)));
  }

  static Mono<String> user() {
    return ReactiveSecurityContextHolder.getContext().map(context -> context.getAuthentication().getName());
  }

  static byte[] encode(Map<String, String> auth) {
    var allocator = UnpooledByteBufAllocator.DEFAULT;
    ByteBuf entry =
        auth.get("type").equals("bearer")
            ? AuthMetadataCodec.encodeBearerMetadata(allocator, auth.get("token").toCharArray())
            : AuthMetadataCodec.encodeSimpleMetadata(
                allocator, auth.get("username").toCharArray(), auth.get("password").toCharArray());
    byte[] bytes = ByteBufUtil.getBytes(entry);
    entry.release();
    return bytes;
  }

  private static RSocket guard(RSocket responder, Authentication connectionUser) {
    return new RSocketProxy(responder) {
      @Override
      public Mono<Payload> requestResponse(Payload request) {
        return authenticate(request)
            .defaultIfEmpty(connectionUser)
            .map(ReactiveSecurityContextHolder::withAuthentication)
            .flatMap(context -> source.requestResponse(request).contextWrite(context));
      }
    };
  }

  private static Mono<Authentication> authenticate(Payload payload) {
    for (var entry : new CompositeMetadata(payload.sliceMetadata(), false)) {
      if (!MIME.toString().equals(entry.getMimeType())) continue;
      ByteBuf content = entry.getContent();
      if (AuthMetadataCodec.readWellKnownAuthType(content) == WellKnownAuthType.BEARER) {
        var token = new String(AuthMetadataCodec.readBearerTokenAsCharArray(content));
        return TOKENS.authenticate(new BearerTokenAuthenticationToken(token));
      }
      var username = AuthMetadataCodec.readUsername(content).toString(StandardCharsets.UTF_8);
      var password = AuthMetadataCodec.readPassword(content).toString(StandardCharsets.UTF_8);
      return PASSWORDS.authenticate(UsernamePasswordAuthenticationToken.unauthenticated(username, password));
    }
    return Mono.empty();
  }

  private static ReactiveAuthenticationManager passwords() {
    return new UserDetailsRepositoryReactiveAuthenticationManager(
        new MapReactiveUserDetailsService(User.withUsername("zoë").password("{noop}sésame").roles("USER").build()));
  }
}
