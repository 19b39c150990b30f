// The side effects of a writing transaction: events, and news for watchers.
#ifndef RIGCAL_SERVER_STORE_JOURNAL_H_
#define RIGCAL_SERVER_STORE_JOURNAL_H_

#include <deque>
#include <string>
#include <vector>

#include "rigcal/server/store/database.h"
#include "rigcal/server/store/records.h"

namespace rigcal::server {

class Journal {
 public:
  Journal(Transaction& transaction, int64_t now_ms)
      : transaction_(transaction), now_ms_(now_ms) {}

  Transaction& transaction() { return transaction_; }
  int64_t now_ms() const { return now_ms_; }

  // Close() stores it, and fills in its id and time.
  void Record(v1::Event* event) { events_.push_back(event); }
  // The same for an event of the server's own about the rig of `current`.
  v1::Event& Record(v1::Event::Type type, const v1::Estimate& current,
                    const std::string& message);
  void Announce(Change change) { changes_.push_back(std::move(change)); }

  // Writes the events. It comes last, to hold the lock on the event counter for
  // the shortest time. Returns the changes.
  std::vector<Change> Close();
  // After Close(): that of the last event, or 0 if there was none.
  uint64_t last_event_id() const { return last_event_id_; }

 private:
  Transaction& transaction_;
  const int64_t now_ms_;
  std::vector<v1::Event*> events_;
  std::deque<v1::Event> own_events_;
  std::vector<Change> changes_;
  uint64_t last_event_id_ = 0;
};

void SetTime(int64_t time_ms, google::protobuf::Timestamp* time);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_JOURNAL_H_
