package interop;

import io.rsocket.core.RSocketServer;
import io.rsocket.core.Resume;
import io.rsocket.resume.InMemoryResumableFramesStore;
import java.net.URI;
import java.time.Duration;
import org.springframework.boot.WebApplicationType;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.boot.builder.SpringApplicationBuilder;
import org.springframework.boot.rsocket.messaging.RSocketStrategiesCustomizer;
import org.springframework.boot.rsocket.server.RSocketServerCustomizer;
import org.springframework.context.ApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.context.annotation.Import;
import org.springframework.util.MimeType;
import reactor.util.retry.Retry;

/** Starts Boot applications: one without a server for the clients, and one for each server. */
@Configuration(proxyBeanMethods = false)
@EnableAutoConfiguration
@Import({Routes.class, TypedRoutes.class, Exchange.Served.class, Tracing.class, Cursors.class})
public class Apps {
  static final MimeType TENANT = MimeType.valueOf("message/x.tenant");
  private static ApplicationContext client;

  @Bean
  RSocketStrategiesCustomizer tenantHeader() {
    return strategies ->
        strategies.metadataExtractorRegistry(
            registry -> registry.metadataToExtract(TENANT, String.class, "tenant"));
  }

  @Bean
  RSocketStrategiesCustomizer cursorHeader() {
    return strategies ->
        strategies.metadataExtractorRegistry(
            registry -> registry.metadataToExtract(MimeType.valueOf(Cursors.CURSOR), String.class, "cursor"));
  }

  @Bean
  RSocketStrategiesCustomizer credentialEncoders() {
    return Security::addEncoders;
  }

  static synchronized ApplicationContext client() {
    if (client == null) client = app().web(WebApplicationType.NONE).run();
    return client;
  }

  static void listen(Command command) {
    var url = URI.create(command.url());
    var app = app();
    if (url.getScheme().equals("ws")) {
      app.web(WebApplicationType.REACTIVE)
          .properties(
              "server.address=" + url.getHost(),
              "server.port=" + url.getPort(),
              "spring.rsocket.server.transport=websocket",
              "spring.rsocket.server.mapping-path=" + url.getPath());
    } else {
      app.web(WebApplicationType.NONE)
          .properties(
              "spring.rsocket.server.address=" + url.getHost(),
              "spring.rsocket.server.port=" + url.getPort());
    }
    if (Command.on(command.security())) app.sources(Security.class);
    if (Command.on(command.graphql())) {
      app.sources(GraphQl.class)
          .properties("spring.graphql.rsocket.mapping=graphql", "spring.graphql.schema.locations=classpath:schema/");
    }
    RSocketServerCustomizer customizer = server -> configure(server, command);
    app.initializers(context -> context.getBeanFactory().registerSingleton("options", customizer));
    app.run();
  }

  /** The default store holds 100,000 bytes and forgets the oldest without a word. */
  static Resume resume() {
    return new Resume()
        .storeFactory(token -> new InMemoryResumableFramesStore("peer", token, 16 << 20))
        .retry(Retry.fixedDelay(500, Duration.ofMillis(10)));
  }

  private static void configure(RSocketServer server, Command command) {
    server.interceptors(it -> it.forResponder(Cursors.RESPONDER));
    if (command.fragmentBytes() != null) server.fragment(command.fragmentBytes());
    if (Command.on(command.resume())) server.resume(resume());
    if (Command.on(command.lease())) server.lease(spec -> spec.sender(Leases::open));
    if (Command.on(command.tracing())) server.interceptors(it -> it.forResponder(Tracing.RESPONDER));
  }

  private static SpringApplicationBuilder app() {
    return new SpringApplicationBuilder(Apps.class)
        .properties("spring.main.banner-mode=off", "logging.level.root=warn")
        .properties("spring.autoconfigure.exclude=" + Security.AUTO_CONFIGURATIONS);
  }
}
