#include "rigcal/server/http/connections.h"

#include <sys/socket.h>

#include <algorithm>
#include <tuple>
#include <utility>
#include <vector>

namespace rigcal::server {

void Connections::Opened(int socket, const std::string& peer) {
  const Peers::iterator counted = peers_.try_emplace(peer).first;
  ++counted->second;
  open_[socket] = {.peer = counted, .last_turn = ++turns_};
  if (open_.size() > max_connections_) EndIdlest(socket);
}

void Connections::Closed(int socket) {
  const auto closed = open_.extract(socket);
  if (closed.empty()) return;
  const Connection& connection = closed.mapped();
  unsent_bytes_ -= connection.unsent_bytes;
  if (--connection.peer->second == 0) peers_.erase(connection.peer);
}

void Connections::Asked(int socket) {
  if (const auto it = open_.find(socket); it != open_.end()) {
    it->second.is_waiting = true;
  }
}

void Connections::Answered(int socket, size_t bytes) {
  const auto it = open_.find(socket);
  if (it == open_.end()) return;
  Connection& connection = it->second;
  connection.is_waiting = false;
  connection.last_turn = ++turns_;
  connection.unsent_bytes += bytes;
  unsent_bytes_ += bytes;
  if (unsent_bytes_ > max_unsent_bytes_) EndSlowReaders();
}

void Connections::Sent(int socket) {
  if (const auto it = open_.find(socket); it != open_.end()) {
    unsent_bytes_ -= std::exchange(it->second.unsent_bytes, 0);
  }
}

void Connections::End(int socket) {
  shutdown(socket, SHUT_RDWR);
  Closed(socket);
}

void Connections::EndIdlest(int spared) {
  const auto idlest = std::ranges::max_element(open_, {}, [&](auto& entry) {
    const auto& [socket, connection] = entry;
    return std::tuple(socket != spared && !connection.is_waiting,
                      connection.peer->second, turns_ - connection.last_turn);
  });
  End(idlest->first);
}

void Connections::EndSlowReaders() {
  std::vector<std::pair<uint64_t, int>> by_age;
  size_t largest = 0;
  for (const auto& [socket, connection] : open_) {
    if (connection.unsent_bytes == 0) continue;
    by_age.emplace_back(connection.last_turn, socket);
    largest = std::max(largest, connection.unsent_bytes);
  }
  std::ranges::sort(by_age);
  for (const auto& [turn, socket] : by_age) {
    if (unsent_bytes_ <= max_unsent_bytes_ + largest) return;
    End(socket);
  }
}

}  // namespace rigcal::server
