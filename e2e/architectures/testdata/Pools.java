import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.concurrent.Executors;
import java.util.concurrent.Semaphore;
import java.util.concurrent.locks.LockSupport;

/** A thread pool whose requests take one of a few connections, between two calls. usage: java Pools.java PORT CONNECTIONS */
public class Pools {
  private static final int THREADS = 50;

  public static void main(String[] args) throws IOException {
    System.setProperty("sun.net.httpserver.nodelay", "true");
    System.setProperty("sun.net.httpserver.maxIdleConnections", "10000");
    var connections = new Semaphore(Integer.parseInt(args[1]), true);
    var server = HttpServer.create(new InetSocketAddress("127.0.0.1", Integer.parseInt(args[0])), 1024);
    server.setExecutor(Executors.newFixedThreadPool(THREADS));
    server.createContext("/", exchange -> {
      waitExponential(10, Math.random());
      connections.acquireUninterruptibly();
      waitExponential(12, draw(exchange));
      connections.release();
      waitExponential(10, Math.random());
      exchange.sendResponseHeaders(200, -1);
      exchange.close();
    });
    server.start();
  }

  /** The number from 0 to 1 that decides a request's work: ?u= if given, or else random. */
  private static double draw(HttpExchange exchange) {
    String query = exchange.getRequestURI().getQuery();
    return query == null ? Math.random() : Double.parseDouble(query.substring("u=".length()));
  }

  private static void waitExponential(double meanMs, double quantile) {
    long end = System.nanoTime() + (long) (-1e6 * meanMs * Math.log(1 - quantile));
    while (System.nanoTime() < end) {
      LockSupport.parkNanos(end - System.nanoTime()); // it may return early
    }
  }
}
