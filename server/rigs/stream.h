// The two sides of a streaming call, so that uploads and watches know no gRPC.
// Messages cross as bytes, and are parsed off the transport's threads.
#ifndef RIGCAL_SERVER_RIGS_STREAM_H_
#define RIGCAL_SERVER_RIGS_STREAM_H_

#include <optional>
#include <string>

#include "absl/status/status.h"

namespace rigcal::server {

// The transport. At most one read and one write are outstanding. Finish() is
// called exactly once, last, and not while a write is outstanding.
class Stream {
 public:
  virtual void Read() = 0;
  virtual void Write(std::string message) = 0;
  // Fails the outstanding write of a peer that has stopped reading.
  virtual void Cancel() = 0;
  virtual void Finish(const absl::Status& status) = 0;

 protected:
  ~Stream() = default;
};

// What the transport reports to, from any thread. No call blocks.
class StreamListener {
 public:
  virtual ~StreamListener() = default;
  // Without a message once the peer has closed its side.
  virtual void OnRead(std::optional<std::string> message) = 0;
  virtual void OnWritten(bool ok) = 0;
  virtual void OnCancel() = 0;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_STREAM_H_
