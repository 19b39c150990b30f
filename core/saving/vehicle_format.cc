#include "rigcal/core/saving/vehicle_format.h"

#include <algorithm>

namespace rigcal {

static void Fields(Record& record, SpeedSample& sample) {
  record(1, sample.stamp_ns);
  record(2, sample.speed_m_s);
}

namespace vehicle {
namespace {

// Far beyond any sensor, and far from overflowing.
constexpr double kAbsurd = 1e45;

bool IsCount(int64_t count) { return count >= 0 && count < INT64_MAX / 2; }

}  // namespace

static void Fields(Record& record, Step& step) {
  record(1, step.rate);
  record(2, step.force);
  record.Require(step.rate.norm() + step.force.norm() < kAbsurd);
}

static void Fields(Record& record, SpeedReading& reading) {
  record(1, reading.time_s);
  record(2, reading.value);
}

static void Fields(Record& record, DriveStretch& stretch) {
  record(1, stretch.start_s);
  record(2, stretch.steps);
  record(3, stretch.speeds);
  record.Require(
      IsTime(stretch.start_s) && stretch.steps.size() < kLongestStretchSteps &&
      std::ranges::is_sorted(stretch.speeds, {}, &SpeedReading::time_s));
}

// A release with more columns must give them another tag.
static void Fields(Record& record, Evidence& evidence) {
  record(1, evidence.information);
  record(2, evidence.pull);
  record(3, evidence.forward);
  record(4, evidence.up);
  record(5, evidence.advance_m);
  record(6, evidence.stretches);
}

static void Fields(Record& record, Consensus::Recent& recent) {
  record(1, recent.evidence);
  record(2, recent.weight);
}

static void Fields(Record& record, Consensus& consensus) {
  record(1, consensus.past);
  record(2, consensus.recent);
  record(3, consensus.surprise);
  record(4, consensus.surprises);
  record.Require(consensus.recent.size() <= kRecentStretches &&
                 consensus.surprises.minCoeff() >= 0 &&
                 consensus.surprise.norm() < kAbsurd);
}

static void Fields(Record& record, Biases& biases) {
  record(1, biases.values);
  record(2, biases.stddevs);
}

static void Fields(Record& record, Reference& reference) {
  record(1, reference.vehicle_from_imu);
  record(2, reference.covariance);
  record(3, reference.sharpening);
  record.Require(reference.vehicle_from_imu.isUnitary(1e-6));
}

void Fields(Record& record, Tracker& tracker) {
  record(1, tracker.queued_speeds);
  record(2, tracker.stretch);
  record(3, tracker.open);
  record(4, tracker.biases);
  record(5, tracker.consensus);
  record(6, tracker.reference);
  record(7, tracker.shown);
  record(8, tracker.not_on_wheels);
  record(9, tracker.speed);
  record(10, tracker.has_speed);
  record(11, tracker.had_speed);
  record.Require(tracker.queued_speeds.size() <= kMostQueuedSpeeds &&
                 IsCount(tracker.shown) && IsCount(tracker.not_on_wheels));
}

}  // namespace vehicle
}  // namespace rigcal
