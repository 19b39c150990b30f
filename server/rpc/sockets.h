// What the kernel knows of the connections that gRPC has accepted.
#ifndef RIGCAL_SERVER_RPC_SOCKETS_H_
#define RIGCAL_SERVER_RPC_SOCKETS_H_

#include <cstdint>
#include <string>
#include <unordered_map>

namespace rigcal::server {

// The address and port in gRPC's name for a peer, as bytes.
std::string PeerKey(const std::string& grpc_peer);

// The bytes that each of this process's connections on `port` has received, by
// PeerKey(). It takes a few system calls for each descriptor.
std::unordered_map<std::string, int64_t> ReceivedBytesByPeer(int port);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RPC_SOCKETS_H_
