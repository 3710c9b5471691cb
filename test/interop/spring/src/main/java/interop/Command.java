package interop;

import java.util.List;
import java.util.Map;

/** One line of input. The fields are described in the suite's contract.ts. */
public record Command(
    int id,
    String op,
    String url,
    String connection,
    Integer fragmentBytes,
    Integer keepAliveMs,
    Integer lifetimeMs,
    Boolean resume,
    Boolean lease,
    Boolean security,
    Boolean tracing,
    Boolean graphql,
    String mimeType,
    Map<String, String> auth,
    String model,
    String route,
    List<Object> params,
    Object data,
    List<Object> items,
    String tenant,
    Integer credit,
    Integer take,
    Boolean open,
    Boolean decoded,
    Boolean exchange,
    String sample,
    Boolean inField,
    Integer requests) {

  static boolean on(Boolean flag) {
    return Boolean.TRUE.equals(flag);
  }
}
