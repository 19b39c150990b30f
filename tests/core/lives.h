// Recorded trips, and a calibrator that is sent pieces of them.
#ifndef RIGCAL_TESTS_CORE_LIVES_H_
#define RIGCAL_TESTS_CORE_LIVES_H_

#include <algorithm>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "rigcal/core/calibrator.h"
#include "rigcal/core/simulation/life.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/tests/core/scenarios.h"

namespace rigcal {

struct RecordedTrip {
  RigConfig config;
  // One for each second.
  std::vector<sim::Slice> slices;
  Estimate truth;
};

inline sim::Life HandHeldLife(uint64_t seed, int trips, double trip_s,
                              int imus = 3) {
  sim::Life life = {.typical = sim::HandHeldScenario(seed, trip_s),
                    .trips = trips,
                    .length_spread = 0};
  life.typical.imus.resize(imus);
  return life;
}

inline std::vector<RecordedTrip> Recorded(const sim::Life& life) {
  std::vector<RecordedTrip> trips;
  const std::vector<sim::Scenario> scenarios = sim::TripsOf(life).value();
  for (const sim::Scenario& scenario : scenarios) {
    sim::Simulator simulator = sim::Simulator::Create(scenario).value();
    RecordedTrip& trip = trips.emplace_back();
    trip.config = simulator.Config();
    while (!simulator.done()) trip.slices.push_back(simulator.Next(1));
    trip.truth = simulator.TruthAt(simulator.time_s());
  }
  return trips;
}

inline RigConfig NamesAlone(RigConfig config) {
  for (ImuConfig& imu : config.imus) {
    ImuConfig bare;
    bare.id = imu.id;
    imu = bare;
  }
  return config;
}

struct Receiver {
  explicit Receiver(const RigConfig& config)
      : calibrator(Calibrator::Create(config).value()) {}

  void Note(const std::vector<Update>& updates) {
    for (const Update& update : updates) {
      events.insert(events.end(), update.events.begin(), update.events.end());
      for (const ImuEstimate& imu : update.estimate.imus)
        suspected_s += imu.drift.suspected;
    }
  }

  // These seconds of the IMUs that the rig has. Returns the number of samples.
  uint64_t Send(const RecordedTrip& trip, int from = 0, int until = 100'000) {
    uint64_t count = 0;
    const std::vector<ImuConfig> imus = calibrator.config().imus;
    for (int s = from; s < std::min<int>(until, std::ssize(trip.slices)); ++s) {
      for (size_t i = 0; i < trip.config.imus.size(); ++i) {
        const auto imu =
            std::ranges::find(imus, trip.config.imus[i].id, &ImuConfig::id);
        if (imu == imus.end()) continue;
        EXPECT_TRUE(
            calibrator.AddSamples(imu - imus.begin(), trip.slices[s][i]).ok());
        count += trip.slices[s][i].size();
      }
      Note(calibrator.Process());
    }
    return count;
  }

  // The same as a log of its own.
  SampleTally Upload(const RecordedTrip& trip, int from = 0,
                     int until = 100'000, const std::string& trip_id = "") {
    calibrator.BeginLog();
    if (!trip_id.empty()) Note(calibrator.BeginTrip(trip_id).value());
    const uint64_t sent = Send(trip, from, until);
    Note(calibrator.Flush());
    const SampleTally tally = calibrator.tally();
    EXPECT_EQ(tally.received, sent);
    EXPECT_EQ(tally.used + tally.repeated + tally.older + tally.late +
                  tally.non_finite + tally.faulty + tally.waiting,
              sent);
    return tally;
  }

  // The IMUs of the events of a type.
  std::vector<std::string> Who(EventType type) const {
    std::vector<std::string> ids;
    for (const Event& event : events) {
      if (event.type == type) ids.push_back(event.imu_id);
    }
    return ids;
  }

  // Against the truth of the same IMUs, in the same order.
  double SigmasFrom(const Estimate& truth) const {
    sim::Score score = sim::ScoreEstimate(estimate(), truth);
    double worst = 0;
    for (const sim::AxisError& axis : score.axes) {
      if (!axis.unobserved && axis.quantity != sim::Quantity::kTimeOffset)
        worst = std::max(worst, axis.Sigmas());
    }
    return worst;
  }

  const Estimate& estimate() const { return calibrator.estimate(); }
  CalibrationState state() const { return estimate().health.state; }

  Calibrator calibrator;
  std::vector<Event> events;
  int suspected_s = 0;
};

using Ids = std::vector<std::string>;

}  // namespace rigcal

#endif  // RIGCAL_TESTS_CORE_LIVES_H_
