// Keeps room on the HTTP port for whoever comes next, who may be a probe.
#ifndef RIGCAL_SERVER_HTTP_CONNECTIONS_H_
#define RIGCAL_SERVER_HTTP_CONNECTIONS_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <string>

namespace rigcal::server {

// No connection is refused. Beyond the limit, each new one ends another: of the
// peer that has the most, the one that has gone longest without a request.
// Behind a proxy, probes and viewers are the same peer.
//
// It ends a connection by shutting its socket down. Not thread-safe.
class Connections {
 public:
  Connections(size_t max_connections, size_t max_unsent_bytes)
      : max_connections_(max_connections),
        max_unsent_bytes_(max_unsent_bytes) {}

  void Opened(int socket, const std::string& peer);
  // Before the socket is closed.
  void Closed(int socket);

  // It is not ended while its answer is being made.
  void Asked(int socket);
  // Answers that are not being read, but for the largest, may take so much
  // memory. Beyond that, the connections of the oldest are ended.
  void Answered(int socket, size_t bytes);
  void Sent(int socket);

 private:
  using Peers = std::map<std::string, size_t>;
  struct Connection {
    Peers::iterator peer;
    uint64_t last_turn = 0;
    bool is_waiting = false;
    size_t unsent_bytes = 0;
  };

  void End(int socket);
  void EndIdlest(int spared);
  void EndSlowReaders();

  const size_t max_connections_;
  const size_t max_unsent_bytes_;
  // By socket. Those that were ended are gone.
  std::map<int, Connection> open_;
  // How many of them each has.
  Peers peers_;
  size_t unsent_bytes_ = 0;
  uint64_t turns_ = 0;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_CONNECTIONS_H_
