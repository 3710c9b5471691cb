package interop;

import io.micrometer.observation.Observation;
import io.micrometer.observation.ObservationRegistry;
import io.micrometer.observation.contextpropagation.ObservationThreadLocalAccessor;
import io.micrometer.tracing.handler.TracingObservationHandler.TracingContext;
import io.micrometer.tracing.otel.bridge.OtelCurrentTraceContext;
import io.micrometer.tracing.otel.bridge.OtelPropagator;
import io.micrometer.tracing.otel.bridge.OtelTracer;
import io.opentelemetry.api.trace.propagation.W3CTraceContextPropagator;
import io.opentelemetry.context.propagation.ContextPropagators;
import io.opentelemetry.sdk.trace.SdkTracerProvider;
import io.opentelemetry.sdk.trace.export.SimpleSpanProcessor;
import io.opentelemetry.sdk.trace.export.SpanExporter;
import io.rsocket.micrometer.observation.ByteBufGetter;
import io.rsocket.micrometer.observation.ByteBufSetter;
import io.rsocket.micrometer.observation.ObservationRequesterRSocketProxy;
import io.rsocket.micrometer.observation.ObservationResponderRSocketProxy;
import io.rsocket.micrometer.observation.RSocketRequesterTracingObservationHandler;
import io.rsocket.micrometer.observation.RSocketResponderTracingObservationHandler;
import io.rsocket.plugins.RSocketInterceptor;
import org.springframework.messaging.handler.annotation.MessageMapping;
import org.springframework.messaging.rsocket.RSocketRequester;
import org.springframework.stereotype.Controller;
import reactor.core.publisher.Mono;

/** W3C trace propagation by rsocket-micrometer, and the routes that report what it saw. */
@Controller
public class Tracing {
  private static final ObservationRegistry OBSERVATIONS = observations();
  static final RSocketInterceptor REQUESTER = socket -> new ObservationRequesterRSocketProxy(socket, OBSERVATIONS);
  static final RSocketInterceptor RESPONDER = socket -> new ObservationResponderRSocketProxy(socket, OBSERVATIONS);

  @MessageMapping("trace")
  Mono<String> traceId() {
    return Mono.deferContextual(
        context -> {
          Observation current = context.get(ObservationThreadLocalAccessor.KEY);
          TracingContext tracing = current.getContextView().getRequired(TracingContext.class);
          return Mono.just(tracing.getSpan().context().traceId());
        });
  }

  /** Calls "trace" at the given URL, and answers with its own trace id, a space and that reply. */
  @MessageMapping("trace.onward")
  Mono<String> onward(String url) {
    var builder =
        Apps.client()
            .getBean(RSocketRequester.Builder.class)
            .setupRoute("login")
            .setupData("onward")
            .rsocketConnector(connector -> connector.interceptors(it -> it.forRequester(REQUESTER)));
    var requester = Connections.open(builder, url);
    return traceId()
        .zipWith(requester.route("trace").retrieveMono(String.class), (own, next) -> own + " " + next)
        .doFinally(signal -> requester.dispose());
  }

  private static ObservationRegistry observations() {
    // Newer SDKs make no trace ids unless there is a processor.
    var discard = SimpleSpanProcessor.create(SpanExporter.composite());
    var otel = SdkTracerProvider.builder().addSpanProcessor(discard).build().get("spring-peer");
    var tracer = new OtelTracer(otel, new OtelCurrentTraceContext(), event -> {});
    var propagator = new OtelPropagator(ContextPropagators.create(W3CTraceContextPropagator.getInstance()), otel);
    var registry = ObservationRegistry.create();
    registry
        .observationConfig()
        .observationHandler(new RSocketRequesterTracingObservationHandler(tracer, propagator, new ByteBufSetter(), false))
        .observationHandler(new RSocketResponderTracingObservationHandler(tracer, propagator, new ByteBufGetter(), false));
    return registry;
  }
}
