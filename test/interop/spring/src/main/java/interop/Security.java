package interop;

import java.nio.charset.StandardCharsets;
import java.util.Map;
import javax.crypto.spec.SecretKeySpec;
import org.springframework.boot.rsocket.server.RSocketServerCustomizer;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.core.ResolvableType;
import org.springframework.messaging.rsocket.RSocketStrategies;
import org.springframework.security.authentication.ReactiveAuthenticationManager;
import org.springframework.security.authentication.UserDetailsRepositoryReactiveAuthenticationManager;
import org.springframework.security.config.annotation.rsocket.EnableRSocketSecurity;
import org.springframework.security.config.annotation.rsocket.RSocketSecurity;
import org.springframework.security.core.context.ReactiveSecurityContextHolder;
import org.springframework.security.core.userdetails.MapReactiveUserDetailsService;
import org.springframework.security.core.userdetails.User;
import org.springframework.security.oauth2.jwt.NimbusReactiveJwtDecoder;
import org.springframework.security.oauth2.server.resource.authentication.BearerTokenAuthenticationToken;
import org.springframework.security.oauth2.server.resource.authentication.JwtReactiveAuthenticationManager;
import org.springframework.security.rsocket.core.PayloadSocketAcceptorInterceptor;
import org.springframework.security.rsocket.core.SecuritySocketAcceptorInterceptor;
import org.springframework.security.rsocket.metadata.BearerTokenAuthenticationEncoder;
import org.springframework.security.rsocket.metadata.BearerTokenMetadata;
import org.springframework.security.rsocket.metadata.SimpleAuthenticationEncoder;
import org.springframework.security.rsocket.metadata.UsernamePasswordMetadata;
import org.springframework.util.MimeType;
import reactor.core.publisher.Mono;

/** Passwords and JWTs, by spring-security-rsocket. Only the servers that ask for security have it. */
@Configuration(proxyBeanMethods = false)
@EnableRSocketSecurity
public class Security {
  static final MimeType MIME = MimeType.valueOf("message/x.rsocket.authentication.v0");

  /** Boot 3 would secure every application that has the jars, and its WebSocket upgrade too. */
  static final String AUTO_CONFIGURATIONS =
      String.join(
          ",",
          "org.springframework.boot.autoconfigure.security.reactive.ReactiveSecurityAutoConfiguration",
          "org.springframework.boot.autoconfigure.security.reactive.ReactiveUserDetailsServiceAutoConfiguration",
          "org.springframework.boot.autoconfigure.security.oauth2.resource.reactive.ReactiveOAuth2ResourceServerAutoConfiguration",
          "org.springframework.boot.autoconfigure.security.rsocket.RSocketSecurityAutoConfiguration");

  private static final byte[] JWT_KEY = "a key that only the interop suite uses".getBytes(StandardCharsets.UTF_8);

  @Bean
  PayloadSocketAcceptorInterceptor rules(RSocketSecurity security) {
    var manager = passwordsAndTokens();
    return security
        .authorizePayload(rules -> rules.route("admin.*").hasRole("ADMIN").anyExchange().authenticated())
        .simpleAuthentication(simple -> simple.authenticationManager(manager))
        .jwt(jwt -> jwt.authenticationManager(manager))
        .build();
  }

  @Bean
  RSocketServerCustomizer secured(SecuritySocketAcceptorInterceptor interceptor) {
    return server -> server.interceptors(it -> it.forSocketAcceptor(interceptor));
  }

  /** Each of the two interceptors is shown both kinds of credentials, so one manager must know both. */
  private static ReactiveAuthenticationManager passwordsAndTokens() {
    var user = User.withUsername("zoë").password("{noop}sésame").roles("USER").build();
    var passwords = new UserDetailsRepositoryReactiveAuthenticationManager(new MapReactiveUserDetailsService(user));
    var key = new SecretKeySpec(JWT_KEY, "HmacSHA256");
    var tokens = new JwtReactiveAuthenticationManager(NimbusReactiveJwtDecoder.withSecretKey(key).build());
    return given -> (given instanceof BearerTokenAuthenticationToken ? tokens : passwords).authenticate(given);
  }

  /** Both encoders claim every value of their MIME type, so the first is narrowed to its own. */
  static void addEncoders(RSocketStrategies.Builder strategies) {
    var passwords =
        new SimpleAuthenticationEncoder() {
          @Override
          public boolean canEncode(ResolvableType type, MimeType mimeType) {
            return type.toClass() == UsernamePasswordMetadata.class && super.canEncode(type, mimeType);
          }
        };
    strategies.encoder(passwords, new BearerTokenAuthenticationEncoder());
  }

  static Mono<String> user() {
    return ReactiveSecurityContextHolder.getContext().map(context -> context.getAuthentication().getName());
  }

  static Object credentials(Map<String, String> auth) {
    return auth.get("type").equals("bearer")
        ? new BearerTokenMetadata(auth.get("token"))
        : new UsernamePasswordMetadata(auth.get("username"), auth.get("password"));
  }
}
