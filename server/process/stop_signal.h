// SIGTERM and SIGINT end the process with 0 in time, whatever it waits for.
// That is safe at any moment, since only what is durable was acknowledged.
#ifndef RIGCAL_SERVER_PROCESS_STOP_SIGNAL_H_
#define RIGCAL_SERVER_PROCESS_STOP_SIGNAL_H_

#include <chrono>

namespace rigcal::server {

// Called before any other thread exists, so that none takes the signals. Until
// the first AwaitStopSignal() they end the process at once.
void TakeStopSignals();

// Whether one has come, after waiting `timeout` for it. The process then has a
// few seconds to end by itself.
bool AwaitStopSignal(std::chrono::milliseconds timeout);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_PROCESS_STOP_SIGNAL_H_
